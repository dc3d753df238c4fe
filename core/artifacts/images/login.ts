import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { HttpClient, HttpRequest } from "../../net/client.ts";
import { requireEncrypted } from "../../net/plain-http.ts";
import { type Reply, statusError } from "../../net/reply.ts";
import { isLoopback, shownUrl } from "../../net/urls.ts";
import { type Challenge, parseChallenges } from "./challenge.ts";
import type { Credentials } from "./credentials.ts";
import { errorText } from "./error-text.ts";
import { looseJson } from "./manifest.ts";

const TOKEN_REPLY_BYTES = 1024 * 1024;

export interface Access {
  /** What to ask a token for, such as `repository:library/alpine:pull`. */
  scope: string;
  /** An action to ask for as well, unless the server's challenge shows that it has no use for it. */
  ifNeeded?: string;
  /** Called only once the server asks for a log-in. */
  credentials(): Promise<Credentials | undefined>;
  /** Whether credentials may cross the network unencrypted. */
  plainHttp?: boolean | undefined;
}

/** Requests to a registry or a Notary server, which answer its basic or bearer-token challenge. */
export class Login {
  readonly #http: HttpClient;
  readonly #host: Host;
  readonly #access: Access;
  readonly #secrets = new Set<string>();
  #credentials?: Promise<Credentials | undefined>;
  #authorization?: Promise<string>;

  constructor(http: HttpClient, host: Host, access: Access) {
    this.#http = http;
    this.#host = host;
    this.#access = access;
  }

  /** Any reply but a refusal of the log-in. */
  async request(url: URL, request: HttpRequest & { maxBytes: number }): Promise<Reply> {
    const send = async (authorization?: Promise<string>) =>
      this.#http.request(url, { ...request, headers: { ...request.headers, authorization: await authorization } });
    const used = this.#authorization;
    let reply = await send(used);
    // A host that the server redirects to has no claim on the server's credentials.
    if (reply.status === 401 && reply.url.origin === url.origin) {
      if (this.#authorization === used) this.#authorization = this.#answer(reply);
      reply = await send(this.#authorization);
    }
    if (reply.status === 401 || reply.status === 403) throw await this.#refusal(reply);
    return reply;
  }

  /** An unwanted reply as an error, with the server's own words. */
  failure(reply: Reply, advice?: string): TufsealError {
    return new TufsealError("store", statusError(reply, advice).message + this.quote(reply));
  }

  /** The server's words, to end a message with. Empty if it gave none. */
  quote(reply: Reply): string {
    const text = errorText(reply, this.#secrets);
    return text && ` (the server says: ${text})`;
  }

  async #answer(reply: Reply): Promise<string> {
    this.#credentials ??= this.#access.credentials();
    const credentials = await this.#credentials;
    if (credentials) this.#secrets.add("password" in credentials ? credentials.password : credentials.refreshToken);
    const challenges = parseChallenges(reply.headers["www-authenticate"] ?? "");
    const bearer = challenges.find(({ scheme }) => scheme === "bearer");
    if (credentials) this.#checkEncrypted(reply.url);
    if (bearer) return `Bearer ${await this.#token(bearer, reply.url, credentials)}`;
    const basic = challenges.some(({ scheme }) => scheme === "basic") && this.#basic(credentials);
    if (!basic) throw await this.#refusal(reply);
    return basic;
  }

  async #token({ parameters }: Challenge, server: URL, credentials: Credentials | undefined): Promise<string> {
    const text = parameters.get("realm") ?? "";
    const realm = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
    if (!realm || (isLoopback(realm) && !isLoopback(server))) {
      throw new TufsealError("store", `${server.host} asks for a token, but names no usable token service`);
    }
    const scope = this.#scopeFor(parameters.get("scope"));
    const query = new URLSearchParams({ service: parameters.get("service") ?? "", scope });
    let request: HttpRequest = { headers: { authorization: this.#basic(credentials) } };
    if (credentials) this.#checkEncrypted(realm);
    if (credentials && "refreshToken" in credentials) {
      const grant = { grant_type: "refresh_token", client_id: "tufseal", refresh_token: credentials.refreshToken };
      const headers = { "content-type": "application/x-www-form-urlencoded" };
      request = { method: "POST", headers, body: `${query}&${new URLSearchParams(grant)}`, retry: true };
    } else for (const [name, value] of query) realm.searchParams.append(name, value);

    const reply = await this.#http.request(realm, { ...request, maxBytes: TOKEN_REPLY_BYTES });
    if (reply.status === 401 || reply.status === 403) throw await this.#refusal(reply);
    if (reply.status !== 200) throw this.failure(reply);
    const body = looseJson(reply.body);
    const token = body?.token || body?.access_token;
    if (typeof token !== "string" || !/^[!-~]+$/.test(token)) {
      throw new TufsealError("store", `the token service ${shownUrl(realm)} gave no token`);
    }
    return this.#secret(token);
  }

  /** Quay deletes with `push`, and refuses any scope that holds `delete`. Others need it. */
  #scopeFor(demanded: string | undefined): string {
    const { scope, ifNeeded } = this.#access;
    const actions = demanded?.split(/[:, ]/);
    const isNeeded = ifNeeded && (!actions || actions.includes(ifNeeded) || actions.includes("*"));
    return isNeeded ? `${scope},${ifNeeded}` : scope;
  }

  #basic(credentials: Credentials | undefined): string | undefined {
    if (!credentials || !("password" in credentials)) return undefined;
    return `Basic ${this.#secret(Buffer.from(`${credentials.username}:${credentials.password}`).toString("base64"))}`;
  }

  #secret(value: string): string {
    this.#secrets.add(value);
    this.#host.emit({ type: "secret", value });
    return value;
  }

  #checkEncrypted(url: URL): void {
    requireEncrypted(url, "a log-in", { service: "registry", allowed: this.#access.plainHttp });
  }

  async #refusal(reply: Reply): Promise<TufsealError> {
    const from = (await this.#credentials)?.from;
    const scope = this.#scopeFor(undefined);
    return this.failure(
      reply,
      from
        ? `the log-in from ${from} is wrong, or does not allow ${scope}`
        : `${scope} needs a log-in, or does not exist. Set registry.username and registry.password, or run docker login`,
    );
  }
}
