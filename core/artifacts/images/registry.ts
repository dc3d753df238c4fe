import { hasCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { LIMITS } from "../../limits.ts";
import { HttpClient } from "../../net/client.ts";
import { isLoopback } from "../../net/urls.ts";
import type { Settings } from "../../schema/settings.ts";
import { type Credentials, configuredCredentials, storedCredentials } from "./credentials.ts";
import { Login } from "./login.ts";
import { type Manifest, readManifest } from "./manifest.ts";
import { canonicalHost, DOCKER_HUB, hostOf, pathOf, type Reference } from "./reference.ts";
import { RemoteRepository } from "./remote.ts";

/** A password is for one registry, and must not be tried on another. */
export function requireOneHost(repositories: readonly string[], { registry }: Settings): void {
  const hosts = new Set(repositories.map(hostOf));
  const setting = registry?.password ? "password" : registry?.plain_http && "plain_http";
  if (hosts.size < 2 || !setting || registry?.host) return;
  throw new TufsealError(
    "usage",
    `the images come from ${[...hosts].join(" and ")}: set registry.host to the one that registry.${setting} is for`,
  );
}

/** The registries that one request reaches, with log-ins for each repository. */
export class Registries {
  readonly #settings: NonNullable<Settings["registry"]>;
  readonly #host: Host;
  readonly #http: HttpClient;
  readonly #repositories = new Map<string, Promise<RemoteRepository>>();

  constructor({ registry = {}, http }: Settings, host: Host) {
    this.#settings = registry;
    this.#host = host;
    this.#http = new HttpClient(host, { caCert: registry.ca_cert, timeout: http?.timeout });
  }

  /** By digest if the reference has one, and otherwise whatever the tag points to now. */
  async manifest({ repository, tag = "", sha256 }: Reference): Promise<Manifest> {
    const image = sha256 ? `${repository}@sha256:${sha256}` : `${repository}:${tag}`;
    const remote = await this.repository(repository);
    return readManifest(await remote.requireManifest(sha256 ? `sha256:${sha256}` : tag, image), image, sha256);
  }

  repository(name: string): Promise<RemoteRepository> {
    const opened = this.#repositories.get(name) ?? this.#open(name);
    this.#repositories.set(name, opened);
    return opened;
  }

  close(): void {
    this.#http.close();
  }

  async #open(repository: string): Promise<RemoteRepository> {
    const registry = hostOf(repository);
    let found: Promise<Credentials | undefined> | undefined;
    const find = async () =>
      configuredCredentials(this.#settings, registry) ?? storedCredentials(repository, this.#host);
    const credentials = () => {
      found ??= find();
      return found;
    };
    const login = (actions: string, ifNeeded?: string) => {
      const scope = `repository:${pathOf(repository)}:${actions}`;
      return new Login(this.#http, this.#host, {
        scope,
        ifNeeded,
        credentials,
        plainHttp: this.#allowsPlain(registry),
      });
    };
    const base = new URL(`${await this.#originOf(registry)}/v2/${pathOf(repository)}/`);
    const logins = { pull: login("pull"), push: login("pull,push"), delete: login("pull,push", "delete") };
    return new RemoteRepository(repository, base, logins, this.#http);
  }

  #allowsPlain(registry: string): boolean {
    const { plain_http: plain = false, host = registry } = this.#settings;
    return plain && canonicalHost(host) === registry;
  }

  async #originOf(registry: string): Promise<string> {
    if (registry === DOCKER_HUB) return "https://registry-1.docker.io";
    const plain = new URL(`http://${registry}/v2/`);
    if (this.#allowsPlain(registry)) return plain.origin;
    // As in Docker, a registry on this machine may do without TLS.
    if (isLoopback(plain)) {
      try {
        const { status } = await this.#http.request(plain, { retry: false, maxBytes: LIMITS.manifestBytes });
        if (status !== 400) return plain.origin;
      } catch (error) {
        if (!hasCode(error, "store")) throw error;
      }
    }
    return `https://${registry}`;
  }
}
