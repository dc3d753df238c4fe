import nodeVault from "node-vault";
import type { Host } from "../../host.ts";
import { requireEncrypted } from "../../net/plain-http.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { proxyOf } from "./access.ts";
import { COMMANDS, type Command, type Place, pathOf } from "./commands.ts";
import { headersOf } from "./headers.ts";
import { ReadYourWrites } from "./read-your-writes.ts";
import { Reply } from "./reply.ts";
import { type Address, namespaceOf } from "./settings.ts";
import { Transport } from "./transport.ts";

/** A shorter value is no credential, and masking it would blank common words out of a log. */
const SHORTEST_SECRET_HEADER = 8;

export interface VaultRequest {
  command: Command;
  place?: Place;
  body?: object;
  token?: string;
  brief?: boolean;
  /** In place of the run's, for a request that must go on after the run has stopped. */
  signal?: AbortSignal;
}

type Api = Record<Command, (args: Place & { requestOptions: object }) => Promise<unknown>>;

/** What node-vault hands to its HTTP layer. */
interface Prepared {
  uri: string;
  method: string;
  headers: Record<string, string>;
  json?: object;
  brief?: boolean;
  writes: boolean;
  /** Takes the `Date` header, since node-vault passes on only the body. */
  onDate(date: string | undefined): void;
  signal?: AbortSignal;
}

/**
 * node-vault, on the project's own HTTP layer. Its default one has no time-out, takes TLS checks and proxies from
 * `process.env`, follows any redirect with the token, and fails with errors that hold the token.
 */
export class Connection {
  readonly #host: Host;
  readonly #api: Api;
  readonly #transport: Transport;
  readonly #server: string;
  readonly #headers: Record<string, string>;
  readonly #consistency = new ReadYourWrites();
  readonly #secrets = new Set<string>();
  readonly #requireEncrypted: (what: string) => void;

  constructor(address: Address, settings: VaultSettings, host: Host) {
    const namespace = namespaceOf(settings, host.env);
    this.#host = host;
    this.#server = namespace ? `${address.shown} (namespace ${namespace})` : address.shown;
    this.#requireEncrypted = (what) => {
      const plain = { service: "vault", allowed: settings.plain_http } as const;
      const server = new URL(address.base);
      requireEncrypted(server, what, plain);
      // Vault's own proxy setting also holds for a server on loopback.
      const proxy = server.protocol === "http:" && !address.socket && proxyOf(host.env);
      if (proxy) requireEncrypted(proxy, what, plain);
    };
    this.#transport = new Transport(address, settings, host);
    this.#headers = headersOf(settings, host.env);
    for (const value of Object.values(this.#headers))
      if (value.length >= SHORTEST_SECRET_HEADER) this.keepSecret(value);
    const http = { defaults: () => (request: Prepared) => this.#exchange(request) };
    // `debug` would log request bodies. The constructor fills what is empty from process.env, so that is set after it.
    const api = nodeVault({ endpoint: address.base, commands: COMMANDS, debug: () => {}, "request-promise": http });
    this.#api = Object.assign(api, { token: "", pathPrefix: "", namespace }) as unknown as Api;
  }

  /** Keeps a value out of every message, and tells the front door to mask it. */
  keepSecret(value: string | undefined): void {
    if (!value || this.#secrets.has(value)) return;
    this.#secrets.add(value);
    this.#host.emit({ type: "secret", value });
  }

  /** Any status is a reply. Throws only if there is none. */
  async send({ command, place, body, token, brief, signal = this.#host.signal }: VaultRequest): Promise<Reply> {
    if (token) this.#requireEncrypted("the Vault token");
    if (command === "logIn") this.#requireEncrypted("a log-in to Vault");
    if (Object.keys(this.#headers).length > 0) this.#requireEncrypted("a header for Vault's gateway");
    const { method, stores: writes } = COMMANDS[command];
    const call = { method, path: pathOf(command, place), server: this.#server, secrets: this.#secrets };
    const headers = token ? { "X-Vault-Token": token } : {};
    let date: string | undefined;
    const onDate: Prepared["onDate"] = (header) => {
      date = header;
    };
    try {
      const requestOptions = { json: body, headers, brief, writes, signal, onDate };
      const answer = await this.#api[command]({ ...place, requestOptions });
      return new Reply(call, answer === undefined ? 204 : 200, answer, date);
    } catch (error) {
      const { response } = error as Partial<nodeVault.ApiResponseError>;
      if (!response) throw error;
      return new Reply(call, response.statusCode, response.body, date);
    }
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  async #exchange({ uri, method, headers, json, brief, writes, signal, onDate }: Prepared) {
    const url = new URL(uri);
    const own = { "User-Agent": "tufseal", "X-Vault-Request": "true", "Content-Type": json && "application/json" };
    const request = { url, method, body: json && JSON.stringify(json) };
    const { status, body, date } = await this.#consistency.send(writes, (state) =>
      this.#transport.send({ ...request, headers: { ...own, ...this.#headers, ...headers, ...state } }, brief, signal),
    );
    onDate(date);
    return { statusCode: status, body: status === 200 ? (body ?? null) : body, request: { path: url.pathname } };
  }
}
