import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Environment, Host } from "../../host.ts";
import { certificatesAt, trustedIssuers } from "../../net/issuers.ts";
import { proxyFor } from "../../net/proxy.ts";
import { timeoutMsOf } from "../../net/timeout.ts";
import { isLoopback } from "../../net/urls.ts";
import type { Settings } from "../../schema/settings.ts";
import { Git } from "./command.ts";
import type { Remote } from "./remote.ts";
import { type Config, gitEnvironment, withConfig } from "./variables.ts";

/** How long a server may send nothing but keep-alives. */
const KEEP_ALIVE_SECONDS = 600;

/** These win over the runner's configuration, which still supplies proxies, `insteadOf` and credential helpers. */
const FIXED: Config = [
  ["core.ignoreCase", "false"],
  ["core.fsmonitor", "false"],
  ["core.fsync", "none"],
  // Artifacts are mostly compressed already: stream them, and look for no deltas.
  ["core.bigFileThreshold", "1m"],
  ["pack.compression", "1"],
  // Else a push walks every folder of the branch, and most are not at hand.
  ["pack.useSparse", "true"],
  ["gc.auto", "0"],
  ["maintenance.auto", "false"],
  ["protocol.version", "2"],
  // Objects that stay in a pack are not compressed a second time.
  ["fastimport.unpackLimit", "0"],
  ["fetch.unpackLimit", "1"],
  ["fetch.writeCommitGraph", "false"],
  ["push.gpgSign", "false"],
  ["push.negotiate", "false"],
  ["push.pushOption", ""],
];

/**
 * Runs git in `folder`, set up for one remote. Configuration travels in the environment, so that a token is in no
 * argument and no file.
 */
export async function gitFor(remote: Remote, folder: string, settings: Settings, host: Host): Promise<Git> {
  const env: Record<string, string | undefined> = {
    ...gitEnvironment(host.env),
    GIT_DIR: folder,
    GIT_TERMINAL_PROMPT: "0",
  };
  const timeoutMs = timeoutMsOf(settings.http?.timeout);
  const timeout = Math.floor(timeoutMs / 1000);
  const config: Config = [
    ...FIXED,
    ["core.hooksPath", join(folder, "no-hooks")],
    ["core.attributesFile", join(folder, "no-attributes")],
    ["remote.tufseal.url", remote.url],
  ];
  const secrets: string[] = [];

  if (remote.protocol === "file:") {
    config.push(["remote.tufseal.uploadpack", "git -c uploadpack.allowFilter=true upload-pack"]);
    config.push(["remote.tufseal.receivepack", "git -c core.fsync=all receive-pack"]);
  } else if (remote.protocol === "ssh:") {
    const ssh = await sshCommand(folder, settings, timeout, env);
    // ssh keeps the first value of an option, so `known_hosts` stays strict.
    if (ssh) env.GIT_SSH_COMMAND = remote.trustsNewHost ? `${ssh} -o StrictHostKeyChecking=accept-new` : ssh;
  } else {
    config.push(["http.lowSpeedLimit", "1"], ["http.lowSpeedTime", String(Math.max(timeout, KEEP_ALIVE_SECONDS))]);
    const url = URL.canParse(remote.url) ? new URL(remote.url) : undefined;
    // Git would send what is meant for loopback to another machine's proxy.
    if (url && isLoopback(url) && !proxyFor(url, host.env)) config.push(["remote.tufseal.proxy", ""]);
    secrets.push(...[url?.password || url?.username, url?.search.slice(1)].flatMap((part) => part || []));
    const caCert = settings.http?.ca_cert;
    if (caCert || env.SSL_CERT_FILE || env.SSL_CERT_DIR)
      env.GIT_SSL_CAINFO = await caFile(remote, folder, caCert, host, env);
    const token = (settings.git?.token ?? host.gitToken?.(remote.url))?.trim();
    if (token) {
      const basic = Buffer.from(`${settings.git?.username ?? "x-access-token"}:${token}`).toString("base64");
      host.emit({ type: "secret", value: basic });
      secrets.push(token, basic);
      config.push(...tokenConfig(remote.url, basic));
    }
  }

  const silenceMs = remote.protocol.startsWith("http") ? timeoutMs : undefined;
  // Our own SSH files are named from `folder`. Windows would look for git itself in the working folder.
  const hasOwnFiles = remote.protocol === "ssh:" && (settings.git?.private_key || settings.git?.known_hosts);
  const cwd = hasOwnFiles || process.platform === "win32" || !existsSync(host.cwd) ? folder : host.cwd;
  return new Git(folder, withConfig(env, config), secrets, host.signal, { cwd, silenceMs });
}

/** An empty value clears the runner's. After a redirect git would send the header to the new host, so none is followed. */
function tokenConfig(url: string, basic: string): Config {
  return [
    [`http.${url}.extraHeader`, ""],
    [`http.${url}.extraHeader`, `Authorization: Basic ${basic}`],
    [`http.${url}.followRedirects`, "false"],
    ["credential.helper", ""],
  ];
}

/** Git takes its CAs from one file, so that file must also hold those that it would have trusted. */
async function caFile(remote: Remote, folder: string, caCert: string | undefined, host: Host, env: Environment) {
  const lookUp = ["config", "--type=path", "--get-urlmatch", "http.sslCAInfo", remote.url];
  const own = env.GIT_SSL_CAINFO || (await new Git(folder, env, [], host.signal).attempt(lookUp)).output.trim();
  const issuers = [
    ...(await trustedIssuers(host, caCert)),
    ...(own ? await certificatesAt(resolve(host.cwd, own)) : []),
  ];
  const file = join(folder, "ca.pem");
  await writeFile(file, `${issuers.join("\n")}\n`);
  return file;
}

/** Undefined leaves the runner's own SSH command in charge. File names are relative to `folder`, and need no quoting. */
async function sshCommand(folder: string, settings: Settings, timeout: number, env: Environment) {
  const { private_key, known_hosts } = settings.git ?? {};
  if (!private_key && !known_hosts) {
    if (env.GIT_SSH_COMMAND || env.GIT_SSH) return undefined;
    if ((await new Git(folder, env, [], undefined).attempt(["config", "core.sshCommand"])).ok) return undefined;
  }
  const options = [`ConnectTimeout=${timeout}`, `ServerAliveInterval=${timeout}`, "ServerAliveCountMax=1"];
  // A secret that was pasted into a CI system often gains CRLF or loses its last newline; ssh accepts neither.
  const write = (name: string, text: string) =>
    writeFile(join(folder, name), `${text.trim().replace(/\r\n?/g, "\n")}\n`, { mode: 0o600 });
  if (private_key) {
    await write("identity", private_key);
    options.push("IdentityFile=identity", "IdentitiesOnly=yes", "BatchMode=yes");
  }
  if (known_hosts) {
    await write("known_hosts", known_hosts);
    options.push("UserKnownHostsFile=known_hosts", "GlobalKnownHostsFile=known_hosts", "StrictHostKeyChecking=yes");
  }
  return ["ssh", ...options].join(" -o ");
}
