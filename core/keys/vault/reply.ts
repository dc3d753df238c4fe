import * as z from "zod/mini";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Method } from "./commands.ts";

export interface Call {
  method: Method;
  /** Below `/v1/`. */
  path: string;
  /** The server and namespace, as shown to people. */
  server: string;
  /** Blanked out of whatever the server says. */
  secrets: ReadonlySet<string>;
}

const DENIED = "denied the request: the token's policy needs";
const MOST_QUOTED = 400;
const CAPABILITIES = { GET: "read", POST: "update", DELETE: "delete" };
const errorsSchema = z.object({ errors: z.array(z.string()) });

/** What Vault answered, whatever the status. */
export class Reply {
  readonly status: number;
  readonly body: unknown;
  /** Undefined if the body is not one of Vault's error lists. */
  readonly errors: string[] | undefined;
  /** The `Date` header. */
  readonly date: string | undefined;
  readonly #call: Call;

  constructor(call: Call, status: number, body: unknown, date?: string) {
    this.#call = call;
    this.date = date;
    this.status = status;
    this.body = body;
    this.errors = z.safeParse(errorsSchema, body).data?.errors;
  }

  says(pattern: RegExp): boolean {
    return this.errors?.some((message) => pattern.test(message)) ?? false;
  }

  /** Throws unless the request succeeded. `capabilities` is what a policy needs for it, if not the method's usual one. */
  check(capabilities?: string): this {
    if (this.status !== 200 && this.status !== 204) throw this.failure(capabilities);
    return this;
  }

  /** The reply's `data`. Throws unless the request succeeded. */
  data<T>(schema: z.ZodMiniType<T>): T {
    const parsed = z.safeParse(z.object({ data: schema }), this.check().body);
    if (!parsed.success) throw this.unexpected();
    return (parsed.data as { data: T }).data;
  }

  unexpected(): TufsealError {
    const { server, path } = this.#call;
    const fix = "check the address and the mount";
    return new TufsealError(
      "vault",
      `${server} gave an answer (${this.status}) that is not Vault's for ${path}: ${fix}`,
    );
  }

  failure(capabilities = CAPABILITIES[this.#call.method]): TufsealError {
    const { server, path } = this.#call;
    const fail = (message: string) => new TufsealError("vault", `Vault at ${server} ${message}`);
    if (!this.errors && this.status < 429) return this.unexpected();
    if (this.says(/is sealed/)) return fail(`is sealed, so ${path} cannot be used: unseal it and run this again`);
    if (path.endsWith("/login") && path.startsWith("auth/") && this.status !== 429 && this.status < 502) {
      return fail(`refused the log-in at ${path}${this.#quote()}: check vault.auth's mount, role and credentials`);
    }
    if (isBadToken(this)) return this.badToken(false);
    if (this.status === 403) {
      return fail(`${DENIED} the "${capabilities}" capability on "${path}"`);
    }
    if (this.says(/no handler for route/)) {
      return fail(`has no secrets engine at ${path}: correct the mount, or enable it with "vault secrets enable"`);
    }
    if (this.status === 429) return fail(`is limiting the rate of requests to ${path}: run this again later`);
    return fail(`answered ${this.status} for ${path}${this.#quote()}`);
  }

  badToken(wasAccepted: boolean): TufsealError {
    const cause = wasAccepted
      ? "any more: it expired, was revoked or ran out of uses during this job. Use a token that lasts for the whole job"
      : `for ${this.#call.path}: it has expired, was revoked, or is for another Vault or namespace. Log in again, or set a valid VAULT_TOKEN`;
    return new TufsealError("vault", `Vault at ${this.#call.server} does not accept the token ${cause}`);
  }

  #quote(): string {
    let text = this.errors?.join("; ") ?? "";
    for (const secret of this.#call.secrets) text = text.replaceAll(secret, "***");
    const plain = text.replace(/\d+ errors? occurred:|\t\* /g, "").replace(/[\s\p{C}]+/gu, " ");
    return plain.trim() && ` (${plain.trim().slice(0, MOST_QUOTED)})`;
  }
}

/** Whether a request failed, or an error quotes one that did, because the token's policy does not allow it. */
export function isDeniedByPolicy(error: unknown): boolean {
  return hasCode(error, "vault") && error.message.includes(DENIED);
}

/** The path is served, and there is nothing at it. */
export function isAbsent(reply: Reply): boolean {
  return reply.status === 404 && reply.errors?.length === 0;
}

/** A policy's denial comes as a list ("1 error occurred"); an unknown token's is bare, or says so. */
export function isBadToken(reply: Reply): boolean {
  return reply.status === 403 && reply.says(/^permission denied$|invalid token|bad token/);
}

export function isTooLarge({ status, body }: Pick<Reply, "status" | "body">): boolean {
  const tooLarge = /exceeds allowed length|request body too large/;
  return status === 413 || (status >= 400 && tooLarge.test(JSON.stringify(body ?? "")));
}

export function isUnmounted(reply: Reply): boolean {
  return reply.says(/no handler for route/);
}
