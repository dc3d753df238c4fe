// Debian's notary-server on loopback, and the real `notary` client to make collections on it.
import { createHash } from "node:crypto";
import { afterAll, beforeAll } from "vitest";
import { workspace } from "./cli.ts";
import { type Daemon, startDaemon } from "./registry-daemon.ts";
import { LOGIN, startTokenService } from "./registry-tokens.ts";
import { systemTool } from "./tools.ts";

const [client, server] = [systemTool("notary"), systemTool("notary-server", "notary")];
export const canRunNotary = Boolean(client && server && systemTool("openssl"));

export const NOTARY_PASSPHRASE = "correct horse";

export class NotaryServer {
  url = "";
  tokens?: Awaited<ReturnType<typeof startTokenService>>;
  #daemon?: Daemon;

  async start({ auth = false } = {}) {
    const space = workspace();
    if (auth) this.tokens = await startTokenService();
    const config = {
      trust_service: { type: "local" },
      storage: { backend: "memory" },
      ...(this.tokens && { auth: { type: "token", options: this.tokens.options } }),
    };
    const configFor = (http_addr: string) =>
      space.write("server.json", JSON.stringify({ ...config, server: { http_addr } }));
    this.#daemon = await startDaemon(
      space.home,
      (host) => [server as string, "-config", configFor(host)],
      (_log, host) =>
        fetch(`http://${host}/_notary_server/health`).then(
          (reply) => reply.ok,
          () => false,
        ),
    );
    this.url = `http://${this.#daemon.host}`;
    return this;
  }

  /** A new collection whose snapshot key the server holds, as Docker makes them. */
  async init(gun: string, root?: { key: string; cert: string }) {
    const collection = new NotaryClient(this.url, gun);
    const flags = root ? ["--rootkey", await collection.encrypted(root.key), "--rootcert", root.cert] : [];
    await collection.notary("init", "-p", gun, ...flags);
    await collection.notary("key", "rotate", gun, "snapshot", "-r");
    return collection;
  }

  async stop() {
    await this.#daemon?.stop();
    await this.tokens?.stop();
  }
}

/** The `notary` command, with a trust directory of its own. */
export class NotaryClient {
  readonly space = workspace({
    NOTARY_ROOT_PASSPHRASE: NOTARY_PASSPHRASE,
    NOTARY_TARGETS_PASSPHRASE: NOTARY_PASSPHRASE,
    NOTARY_SNAPSHOT_PASSPHRASE: NOTARY_PASSPHRASE,
    NOTARY_DELEGATION_PASSPHRASE: NOTARY_PASSPHRASE,
    NOTARY_AUTH: Buffer.from(`${LOGIN.username}:${LOGIN.password}`).toString("base64"),
  });
  readonly trustDir = this.space.path("trust");
  readonly url: string;
  readonly gun: string;

  constructor(url: string, gun: string) {
    this.url = url;
    this.gun = gun;
  }

  get store() {
    return `notary+${this.url}/${this.gun}`;
  }

  async notary(...args: string[]) {
    const command = [client as string, "-s", this.url, "-d", this.trustDir, ...args];
    const { code, stdout, stderr } = await this.space.spawn(command, { input: "yes\n" }).done;
    if (code !== 0) throw new Error(`notary ${args.join(" ")} failed:\n${stdout}${stderr}`);
    return stdout;
  }

  /** Notary takes a root key only if it is encrypted. */
  async encrypted(key: string) {
    const flags = ["-topk8", "-v2", "aes-256-cbc", "-v2prf", "hmacWithSHA1", "-passout", `pass:${NOTARY_PASSPHRASE}`];
    return this.space.write(
      "root.key",
      (await this.space.spawn(["openssl", "pkcs8", "-in", key, ...flags]).done).stdout,
    );
  }

  /** A delegation key in the trust directory. Gives the paths of its two halves. */
  async newKey(name: string) {
    await this.notary("key", "generate", "ecdsa", "--role", name, "-o", name);
    const key = this.space.path(`${name}-key.pem`);
    const der = this.space.read(`${name}.pem`).replace(/^(-----.*|\w+: .*)$|\s/gm, "");
    const listed = JSON.stringify({ keytype: "ecdsa", keyval: { private: null, public: der } });
    const id = createHash("sha256").update(listed).digest("hex");
    this.space.write(`trust/private/${id}.key`, this.space.read(key));
    return { id, key, public: this.space.path(`${name}.pem`) };
  }

  delegate(role: string, publicKeys: string[], paths?: string) {
    return this.notary(
      "delegation",
      "add",
      "-p",
      this.gun,
      role,
      ...publicKeys,
      ...(paths ? ["--paths", paths] : ["--all-paths"]),
    );
  }

  /** Signs `content` under a name into each of the roles. Gives its digest. */
  async add(name: string, content: string | Buffer, ...roles: string[]) {
    const file = this.space.write("content", content);
    await this.notary("add", "-p", this.gun, name, file, ...roles.flatMap((role) => ["-r", role]));
    return createHash("sha256").update(content).digest("hex");
  }

  /** The rows of `notary list`, sorted by name. */
  async list(...flags: string[]) {
    const rows = (await this.notary("list", this.gun, ...flags)).matchAll(/^(\S+) +([0-9a-f]{64}) +(\d+) +(\S+)/gm);
    return [...rows].map(([, name, sha256, length, role]) => ({ name, sha256, length: Number(length), role }));
  }

  /** The certificate IDs of the current root, as Notary's pinning takes them. */
  async rootIds(): Promise<string[]> {
    await this.notary("list", this.gun);
    return JSON.parse(this.space.read(`trust/tuf/${this.gun}/metadata/root.json`)).signed.roles.root.keyids;
  }
}

/** A server for the enclosing `describe` or file: started before its tests, stopped after them. */
export function useNotary(options?: { auth?: boolean }) {
  const notary = new NotaryServer();
  beforeAll(async () => void (await notary.start(options)));
  afterAll(() => notary.stop());
  return notary;
}
