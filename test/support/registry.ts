// Debian's docker-registry on loopback, and images that buildah makes from scratch:
//   describe.skipIf(!canRunRegistry)("…", () => {
//     const registry = useRegistry({ auth: "basic" });
//     test("…", async () => { const digest = await registry.push("team/app:v1", "some content"); });
//   });
import { afterAll, beforeAll } from "vitest";
import { workspace } from "./cli.ts";
import { type Daemon, startDaemon } from "./registry-daemon.ts";
import { LOGIN, makeCertificate, startTokenService } from "./registry-tokens.ts";
import { systemTool } from "./tools.ts";

export { LOGIN } from "./registry-tokens.ts";

const [server, buildah, htpasswd, openssl] = [
  systemTool("docker-registry"),
  systemTool("buildah"),
  systemTool("htpasswd", "apache2-utils"),
  systemTool("openssl"),
];
export const canRunRegistry = Boolean(server && buildah && htpasswd && openssl);

export interface ImageOptions {
  /** With these, a multi-platform image. */
  platforms?: string[];
  format?: "oci" | "docker";
}

export class Registry {
  host = "";
  /** The private CA's file, with `tls`. */
  caFile = "";
  tokens?: Awaited<ReturnType<typeof startTokenService>>;
  /** The CLI's way to log in. */
  readonly env = { TUFSEAL_REGISTRY_USERNAME: LOGIN.username, TUFSEAL_REGISTRY_PASSWORD: LOGIN.password };
  readonly #space = workspace();
  #daemon?: Daemon;
  #built = 0;

  async start({ auth, tls, deletes }: { auth?: "basic" | "token"; tls?: boolean; deletes?: boolean } = {}) {
    const space = this.#space;
    const config = { version: "0.1", storage: { filesystem: { rootdirectory: space.path("data") } }, http: {} };
    if (deletes) Object.assign(config.storage, { delete: { enabled: true } });
    if (auth === "basic") {
      const users = await this.#exec([htpasswd, "-Bbn", "-C", "4", LOGIN.username, LOGIN.password]);
      Object.assign(config, { auth: { htpasswd: { realm: "test", path: space.write("htpasswd", users) } } });
    } else if (auth === "token") {
      this.tokens = await startTokenService();
      Object.assign(config, { auth: { token: this.tokens.options } });
    }
    if (tls) {
      const ca = makeCertificate("registry CA");
      const { key, cert } = makeCertificate("registry", { issuer: ca, ip: "127.0.0.1" });
      this.caFile = ca.cert;
      config.http = { tls: { key, certificate: cert } };
    }
    const configFor = (addr: string) =>
      space.write("config.yml", JSON.stringify({ ...config, http: { ...config.http, addr } }));
    this.#daemon = await startDaemon(
      space.home,
      (host) => [server as string, "serve", configFor(host)],
      (log) => log.includes("listening on"),
    );
    this.host = this.#daemon.host;
    return this;
  }

  /** Builds an image that holds `content`, and pushes it as `PATH:TAG`. Gives the digest that buildah reports. */
  push(name: string, content: string, options?: ImageOptions) {
    return this.save(`docker://${this.host}/${name}`, content, options);
  }

  /** The same for any destination that buildah takes, such as `oci-archive:FILE:NAME`. */
  async save(destination: string, content: string, { platforms, format = "oci" }: ImageOptions = {}) {
    const name = `localhost/image-${++this.#built}`;
    const digestFile = this.#space.path(`digest-${this.#built}`);
    const file = this.#space.write(`content-${this.#built}`, content);
    for (const arch of platforms ?? ["amd64"]) {
      const container = await this.buildah("from", "--arch", arch, "--format", format, "scratch");
      await this.buildah("copy", container, file, "/content");
      await this.buildah(
        "commit",
        "--rm",
        "--format",
        format,
        ...(platforms ? ["--manifest", name] : []),
        container,
        `${name}-${arch}`,
      );
    }
    const login = ["--tls-verify=false", "--creds", `${LOGIN.username}:${LOGIN.password}`];
    const flags = [...login, "--format", format === "oci" ? "oci" : "v2s2", "--digestfile", digestFile];
    if (platforms) await this.buildah("manifest", "push", "--all", ...flags, name, destination);
    else await this.buildah("push", ...flags, `${name}-amd64`, destination);
    return this.#space.read(digestFile).trim();
  }

  buildah(...args: string[]) {
    const storage = [
      "--root",
      this.#space.path("root"),
      "--runroot",
      this.#space.path("run"),
      "--storage-driver",
      "vfs",
    ];
    return this.#exec([buildah, ...storage, ...args]);
  }

  async #exec(command: (string | undefined)[]) {
    const { code, stdout, stderr } = await this.#space.spawn(command as string[]).done;
    if (code !== 0) throw new Error(`${command.join(" ")} failed:\n${stderr}`);
    return stdout.trim();
  }

  async stop() {
    await this.#daemon?.stop();
    await this.tokens?.stop();
  }
}

/** A registry for the enclosing `describe` or file: started before its tests, stopped after them. */
export function useRegistry(options?: Parameters<Registry["start"]>[0]) {
  const registry = new Registry();
  beforeAll(async () => void (await registry.start(options)));
  afterAll(() => registry.stop());
  return registry;
}
