import * as z from "zod/mini";
import { CLEAN_UP_MS, delayed, sharedController, unlessAborted } from "../../cancellation.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { JsonObject } from "../../json.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { type Command, type Place, pathOf } from "./commands.ts";
import { Connection } from "./connection.ts";
import { type AuthSettings, logInRequest, methodOf } from "./credentials.ts";
import { givenToken } from "./given-token.ts";
import { isBadToken, type Reply } from "./reply.ts";
import { type Address, addressOf } from "./settings.ts";
import { leaseSchema, Token } from "./token.ts";
import { mayPass } from "./transport.ts";

const NO_TOKEN = 'there is no Vault token; set VAULT_TOKEN or vault.auth, or run "vault login"';

const logInSchema = z.object({
  auth: z.extend(leaseSchema, {
    client_token: z.string().check(z.regex(/^[!-~]+$/)),
    entity_id: z.catch(z.optional(z.string()), undefined),
    metadata: z.catch(z.record(z.string(), z.string()), {}),
  }),
});

interface Server {
  address: Address;
  connection: Connection;
}

/** Requests under one identity. It logs in at the first request, once for all that run in parallel. */
export class VaultClient {
  readonly #host: Host;
  readonly #auth: AuthSettings;
  readonly #logsIn: boolean;
  readonly #server: Server | undefined;
  /** The tokens that were logged in for, and so may be revoked. */
  readonly #own = new Set<Token>();
  /** Aborted by `close`. A log-in that Vault may have got is given time to answer, so that its token can be revoked. */
  readonly #closing = sharedController();
  #token: Promise<Token | undefined> | undefined;
  #withoutToken: Promise<string | undefined> | undefined;
  #wasAccepted = false;
  #identity: JsonObject | undefined;

  constructor(settings: VaultSettings, host: Host) {
    const address = addressOf(settings, host);
    this.#host = host;
    this.#auth = settings.auth ?? {};
    this.#logsIn = methodOf(this.#auth) !== "token";
    this.#server = address && { address, connection: new Connection(address, settings, host) };
  }

  /** What Vault's audit log also records of this job. Of a token that was given, nothing is known without asking. */
  get identity(): JsonObject | undefined {
    return this.#identity ?? (this.#wasAccepted ? { method: "token" } : undefined);
  }

  /** Why Vault cannot be asked at all, as on a machine that holds only file keys. */
  async lacks(): Promise<string | undefined> {
    const server = this.#server;
    if (!server) return "no Vault is named; set vault.address or VAULT_ADDR";
    this.#closing.signal.throwIfAborted();
    if (this.#logsIn || server.address.isAgent || (await this.#current(server))) return undefined;
    this.#withoutToken ??= lacksAgent(server.connection);
    return this.#withoutToken;
  }

  async close(): Promise<void> {
    const connection = this.#server?.connection;
    this.#closing.abort(new Error("the Vault client is closed"));
    const current = this.#token?.then((token) => token?.release());
    if (this.#logsIn) await Promise.allSettled([current]);
    else current?.catch(() => {});
    const signal = delayed(this.#closing.signal, CLEAN_UP_MS);
    const revoke = async ({ value: token }: Token) => {
      const request = { command: "revokeToken", token, signal } as const;
      const reply = await connection?.send(request).catch(() => undefined);
      if (reply && !mayPass(reply)) return;
      const message = "Vault did not take back the job's token, which stays valid until its lease ends";
      this.#host.emit({ type: "warning", message });
    };
    await Promise.all([...this.#own].map(revoke));
    this.#own.clear();
    await connection?.close();
  }

  async send(command: Command, place: Place, body?: object): Promise<Reply> {
    const request = { command, place, body };
    const [server, lacking] = [this.#server, await this.lacks()];
    if (lacking || !server) throw new TufsealError("vault", `cannot use ${pathOf(command, place)}: ${lacking}`);
    let token = this.#current(server);
    if (this.#logsIn && (await unlessAborted(token, this.#host.signal))?.isStale) token = this.#replace(server, token);
    let reply = await server.connection.send({ ...request, token: (await token)?.value });
    if (this.#logsIn && isBadToken(reply)) {
      reply = await server.connection.send({ ...request, token: (await this.#replace(server, token))?.value });
    }
    // Thrown here, so that no caller takes it for a key that someone else holds.
    if (isBadToken(reply)) throw reply.badToken(this.#wasAccepted && !this.#logsIn);
    this.#wasAccepted ||= reply.status < 300;
    return reply;
  }

  #current(server: Server): Promise<Token | undefined> {
    this.#token ??= this.#logsIn ? this.#logIn(server) : this.#given(server);
    return this.#token;
  }

  /** Of the parallel requests that find a token spent, the first logs in and the rest share its new token. */
  #replace(server: Server, spent: Promise<Token | undefined>): Promise<Token | undefined> {
    if (this.#token !== spent) return this.#current(server);
    for (const token of this.#own) token.release();
    this.#token = this.#logIn(server).catch((error: unknown) => {
      if (!hasCode(error, "vault")) throw error;
      const cause = "the job's Vault token was revoked, or could not be renewed any further";
      const fix = "The log-in role needs a token_max_ttl that covers the job, and tokens that may renew themselves";
      throw new TufsealError("vault", `${cause}, and a second log-in failed: ${error.message}. ${fix}`);
    });
    return this.#token;
  }

  async #given({ address, connection }: Server): Promise<Token | undefined> {
    const value = await givenToken(this.#auth, address.shown, this.#host);
    return value === undefined ? undefined : new Token(connection, value);
  }

  async #logIn({ connection }: Server): Promise<Token> {
    const closing = this.#closing.signal;
    closing.throwIfAborted();
    const { mount, body, secret } = await unlessAborted(logInRequest(this.#auth, this.#host), closing);
    connection.keepSecret(secret);
    const since = performance.now();
    const signal = delayed(closing, CLEAN_UP_MS);
    const reply = (await connection.send({ command: "logIn", place: { mount }, body, signal })).check();
    const auth = z.safeParse(logInSchema, reply.body).data?.auth;
    if (!auth) throw reply.unexpected();
    const token = new Token(connection, auth.client_token, { ...auth, since });
    this.#own.add(token);
    const { role, role_name, cert_name, ...claims } = auth.metadata;
    const method = methodOf(this.#auth);
    // Whoever issues a secret ID can put anything in its metadata, and this is published.
    const shown = method === "approle" ? undefined : claims;
    this.#identity = { method, role: role ?? role_name ?? cert_name, entity: auth.entity_id, claims: shown };
    return token;
  }
}

/**
 * Vault Agent and Proxy add their own token to a request that has none, and only asking tells them from Vault. A machine
 * that holds file keys may not reach Vault at all, so the first try is short and its failure is no error.
 */
async function lacksAgent(connection: Connection): Promise<string | undefined> {
  const request = { command: "lookUpToken" } as const;
  try {
    let reply = await connection.send({ ...request, brief: true });
    if (mayPass(reply)) reply = await connection.send(request);
    if (isBadToken(reply) || reply.says(/missing client token/)) return NO_TOKEN;
    // A policy's denial shows that there was a token.
    if (reply.status !== 403 || !reply.errors) reply.check();
    return undefined;
  } catch (error) {
    if (!hasCode(error, "vault")) throw error;
    return `${NO_TOKEN}. No agent gave one either: ${error.message}`;
  }
}
