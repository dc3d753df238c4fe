import * as z from "zod/mini";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { Connection } from "./connection.ts";
import { type AuthSettings, givenToken, logInRequest, methodOf } from "./credentials.ts";
import { isBadToken, type Method, type Reply } from "./reply.ts";
import { addressOf, variable } from "./settings.ts";

interface Token {
  value: string | undefined;
  /** On the monotonic clock. A little before the lease ends, so that no request is on its way by then. */
  staleAt: number;
}

const logInSchema = z.object({
  auth: z.object({ client_token: z.string().check(z.regex(/^[!-~]+$/)), lease_duration: z.number() }),
});

/** Requests under one identity. It logs in at the first request, once for all that run in parallel. */
export class VaultClient {
  readonly #host: Host;
  readonly #auth: AuthSettings;
  readonly #logsIn: boolean;
  readonly #connection: Connection | undefined;
  /** The tokens that were logged in for, and so may be revoked. */
  readonly #own = new Set<string>();
  #token: Promise<Token> | undefined;

  constructor(settings: VaultSettings, host: Host) {
    const address = addressOf(settings, host.env);
    this.#host = host;
    this.#auth = settings.auth ?? {};
    this.#logsIn = methodOf(this.#auth) !== "token";
    this.#connection = address === undefined ? undefined : new Connection(address, settings, host);
  }

  /** Why Vault cannot be asked at all, as on a machine that holds only file keys. */
  async lacks(): Promise<string | undefined> {
    if (!this.#connection) return "no Vault is named; set vault.address or VAULT_ADDR";
    // Vault Agent adds its own token to a request that has none.
    if (this.#logsIn || variable(this.#host.env, "AGENT_ADDR") || (await this.#current()).value) return undefined;
    return 'there is no Vault token; set VAULT_TOKEN or vault.auth, or run "vault login"';
  }

  async send(method: Method, path: string, body?: object): Promise<Reply> {
    const lacking = await this.lacks();
    if (lacking || !this.#connection) throw new TufsealError("vault", `cannot use ${path}: ${lacking}`);
    let token = this.#current();
    if (performance.now() >= (await token).staleAt) token = this.#replace(token);
    const reply = await this.#connection.send({ method, path, body, token: (await token).value });
    if (!this.#logsIn || !isBadToken(reply)) return reply;
    return this.#connection.send({ method, path, body, token: (await this.#replace(token)).value });
  }

  async close(): Promise<void> {
    await this.#token?.catch(() => {});
    const revoke = (token: string) =>
      this.#connection?.send({ method: "POST", path: "auth/token/revoke-self", body: {}, token, brief: true });
    await Promise.allSettled([...this.#own].map(revoke));
    this.#own.clear();
    this.#token = undefined;
    this.#connection?.close();
  }

  #current(): Promise<Token> {
    this.#token ??= this.#logsIn ? this.#logIn() : this.#given();
    return this.#token;
  }

  /** Of the parallel requests that find a token spent, the first logs in and the rest share its new token. */
  #replace(spent: Promise<Token>): Promise<Token> {
    if (this.#token === spent) this.#token = undefined;
    return this.#current();
  }

  async #given(): Promise<Token> {
    const value = await givenToken(this.#auth, this.#host);
    this.#connection?.keepSecret(value);
    return { value, staleAt: Number.POSITIVE_INFINITY };
  }

  async #logIn(): Promise<Token> {
    const connection = this.#connection as Connection;
    const { path, body, secret } = await logInRequest(this.#auth, this.#host);
    connection.keepSecret(secret);
    const started = performance.now();
    const reply = (await connection.send({ method: "POST", path, body })).check();
    const auth = z.safeParse(logInSchema, reply.body).data?.auth;
    if (!auth) throw reply.unexpected();
    connection.keepSecret(auth.client_token);
    this.#own.add(auth.client_token);
    const lease = auth.lease_duration * 1000 || Number.POSITIVE_INFINITY;
    return { value: auth.client_token, staleAt: started + lease * 0.9 };
  }
}
