// Real git servers on loopback: `git http-backend` behind a token, OpenSSH, and a branch served as Pages would.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { userInfo } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { cleanEnv, type Env, workspace } from "./cli.ts";
import { startDaemon } from "./store-daemon.ts";
import { listen } from "./store-proxy.ts";
import { systemTool } from "./tools.ts";

export const gitProgram = systemTool("git");
export const GIT_TOKEN = "token-7f3a9c1e";
/** Git sends one every 5 s. A busy machine makes that a little more. */
const KEEP_ALIVE_MS = 5500;
const PAGES_BYTES = 1_000_000_000;

async function gitBytes(cwd: string, args: string[], env: Env = {}, input?: Buffer) {
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  const options = { cwd, env: { ...cleanEnv(cwd), ...env }, encoding: "buffer", maxBuffer: 1 << 28 } as const;
  const running = promisify(execFile)("git", [...identity, ...args], options);
  running.child.stdin?.on("error", () => {}).end(input);
  return (await running).stdout;
}

export const git = async (cwd: string, ...args: string[]) => (await gitBytes(cwd, args)).toString().trim();

/** An empty bare repository that checks what it is sent and, like GitHub, can leave blobs out of a fetch. */
export async function bareRepository() {
  const { dir } = workspace();
  await git(dir, "init", "--bare", "--template=", "--initial-branch=main");
  const config = "[uploadpack]\nallowFilter\n[receive]\nfsckObjects\ndenyNonFastForwards\nautoGc = false\n";
  writeFileSync(join(dir, "config"), config, { flag: "a" });
  return dir;
}

/** Commits files to a branch as a person would. */
export async function commitFiles(repository: string, branch: string, files: Record<string, string>) {
  const clone = workspace();
  await git(clone.dir, "init");
  await git(clone.dir, "pull", repository, branch).catch(() => {});
  for (const [name, content] of Object.entries(files)) clone.write(name, content);
  await git(clone.dir, "add", "--all");
  await git(clone.dir, "commit", "--message", "Edit the site");
  await git(clone.dir, "push", repository, `HEAD:refs/heads/${branch}`);
}

/** Serves one repository at `/repo.git` to those who give `GIT_TOKEN`. */
export function serveGit(repository: string, username = "x-access-token") {
  const expected = `Basic ${Buffer.from(`${username}:${GIT_TOKEN}`).toString("base64")}`;
  return listen(async (request, response) => {
    const { headers, method } = request;
    if (headers.authorization !== expected) return void response.writeHead(401, { "www-authenticate": "Basic" }).end();
    const [path, query = ""] = (request.url ?? "").replace("/repo.git", "").split("?");
    const cgi = {
      GIT_PROJECT_ROOT: repository,
      GIT_HTTP_EXPORT_ALL: "1",
      GIT_PROTOCOL: headers["git-protocol"] as string,
      REMOTE_USER: "job",
      REQUEST_METHOD: method,
      PATH_INFO: path,
      QUERY_STRING: query,
      CONTENT_TYPE: headers["content-type"],
      HTTP_CONTENT_ENCODING: headers["content-encoding"],
    };
    try {
      // A server has sent git's own complaint by the time that git fails.
      const output = await gitBytes(repository, ["http-backend"], cgi, await buffer(request)).catch((error) =>
        error.stdout?.length ? (error.stdout as Buffer) : Promise.reject(error),
      );
      const end = output.indexOf("\r\n\r\n");
      const head = Object.fromEntries(
        String(output.subarray(0, end))
          .split("\r\n")
          .map((line) => line.split(": ")),
      );
      response.writeHead(Number.parseInt(head.Status ?? "200", 10), head).end(output.subarray(end + 4));
    } catch {
      response.writeHead(500).end();
    }
  });
}

/** Passes the reply to a push on only after sending keep-alives for a while, as a server does while its hooks run. */
export function busyWithPushes(server: string, busyMs: number) {
  return listen(async (incoming, response) => {
    const { method, url: path, headers } = incoming;
    const [reply] = await once(incoming.pipe(request(server, { method, path, headers, agent: false })), "response");
    response.writeHead(reply.statusCode, { ...reply.headers, "content-length": [] });
    const isPush = method === "POST" && path?.endsWith("git-receive-pack");
    for (let waited = 0; isPush && waited < busyMs; waited += KEEP_ALIVE_MS) {
      response.write("0005\x01");
      await sleep(KEEP_ALIVE_MS);
    }
    reply.pipe(response);
  });
}

/** Serves the files of a branch as it is at each request. A site over the limit is not deployed, and the last one stays. */
export function servePages(repository: string, branch: string) {
  let site = new Map<string | undefined, string | undefined>();
  const read = async (path: string) => {
    const listing = await git(repository, "ls-tree", "-r", "-l", "-z", branch);
    const files = [...listing.matchAll(/ blob (\w+) +(\d+)\t([^\0]*)/g)];
    const bytes = files.reduce((sum, [, , size]) => sum + Number(size), 0);
    if (bytes <= PAGES_BYTES) site = new Map(files.map(([, id, , name]) => [name, id]));
    return gitBytes(repository, ["cat-file", "blob", site.get(path) ?? ""]);
  };
  return listen((request, response) =>
    read(decodeURIComponent(request.url ?? "").slice(1)).then(
      (bytes) => response.end(bytes),
      () => response.writeHead(404).end(),
    ),
  );
}

/** An SSH server that lets one new key in, as the current user. */
export async function startSsh(sshd: string) {
  const { dir } = workspace();
  const keyPair = async (name: string) => {
    await promisify(execFile)("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-C", "", "-f", join(dir, name)]);
    return [name, `${name}.pub`].map((file) => readFileSync(join(dir, file), "utf8"));
  };
  const [[, hostKey], [privateKey, otherHostKey], [otherKey]] = await Promise.all([
    keyPair("host"),
    keyPair("user"),
    keyPair("other"),
  ]);
  // Run by root, sshd insists on this folder, which its service would have made.
  if (process.getuid?.() === 0) mkdirSync("/run/sshd", { recursive: true });
  const { port, close } = await startDaemon(sshd, (port) => [
    ...["-D", "-e", "-f", "/dev/null", "-h", join(dir, "host")],
    ...[
      `ListenAddress=127.0.0.1:${port}`,
      `AuthorizedKeysFile=${join(dir, "user.pub")}`,
      `SetEnv=HOME=${dir}`,
      "AcceptEnv=GIT_PROTOCOL",
      "AuthenticationMethods=publickey",
      "KexAlgorithms=curve25519-sha256",
      "DisableForwarding=yes",
      "StrictModes=no",
      "PidFile=none",
    ].flatMap((option) => ["-o", option]),
  ]);
  const [knownHosts, wrongHosts] = [hostKey, otherHostKey].map((key) => `[127.0.0.1]:${port} ${key}`);
  const url = `git+ssh://${userInfo().username}@127.0.0.1:${port}`;
  return { url, privateKey, otherKey, knownHosts, wrongHosts, close };
}
