import * as z from "zod/mini";
import type { Connection } from "./connection.ts";
import { mayPass } from "./transport.ts";

/** A job that is over by then makes no request about its token. */
const LOOK_UP_AFTER_MS = 1000;
const SHORTEST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 3_600_000;

export const leaseSchema = z.object({ lease_duration: z.number(), renewable: z.optional(z.boolean()) });
const renewalSchema = z.object({ auth: leaseSchema });
const lookUpSchema = z.object({ data: z.object({ ttl: z.number(), renewable: z.optional(z.boolean()) }) });

/** A token that is renewed at half its lease, since an upload can outlast it without one request to Vault. */
export class Token {
  readonly value: string;
  readonly #connection: Connection;
  /** On the monotonic clock. A little before the lease ends, so that no request is on its way by then. */
  #staleAt = Number.POSITIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;
  #released = false;

  /** A log-in tells the lease, which began no earlier than `since`. That of a token that was given is looked up. */
  constructor(connection: Connection, value: string, lease?: z.infer<typeof leaseSchema> & { since: number }) {
    this.value = value;
    this.#connection = connection;
    connection.keepSecret(value);
    if (!lease) this.#later(() => this.#lookUp(), LOOK_UP_AFTER_MS);
    else if (lease.lease_duration > 0) this.#leased(lease.since, lease.lease_duration, lease.renewable);
  }

  get isStale(): boolean {
    return performance.now() >= this.#staleAt;
  }

  /** Stops renewing. */
  release(): void {
    this.#released = true;
    clearTimeout(this.#timer);
  }

  async #lookUp(): Promise<void> {
    const since = performance.now();
    const reply = await this.#ask("lookUpToken");
    if (!reply) return this.#later(() => this.#lookUp(), LOOK_UP_AFTER_MS * 5);
    const found = z.safeParse(lookUpSchema, reply.body).data?.data;
    if (found?.renewable) this.#leased(since, found.ttl, true);
  }

  async #renew(): Promise<void> {
    const since = performance.now();
    const reply = await this.#ask("renewToken");
    if (!reply) return this.#renewLater();
    const lease = z.safeParse(renewalSchema, reply.body).data?.auth;
    if (lease) this.#leased(since, lease.lease_duration, lease.renewable);
  }

  #leased(since: number, seconds: number, renewable = false): void {
    this.#staleAt = since + seconds * 900;
    if (renewable) this.#renewLater();
  }

  #renewLater(): void {
    const left = this.#staleAt - performance.now();
    if (left > SHORTEST_WAIT_MS) this.#later(() => this.#renew(), Math.min(left / 2, LONGEST_WAIT_MS));
  }

  #later(step: () => Promise<void>, waitMs: number): void {
    if (!this.#released) this.#timer = setTimeout(step, waitMs).unref();
  }

  /** Undefined after a failure that may pass. A refusal is left for the job's next request to report. */
  async #ask(command: "lookUpToken" | "renewToken") {
    const request = { command, token: this.value, brief: true };
    const reply = await this.#connection.send(request).catch(() => undefined);
    return reply && !mayPass(reply) ? reply : undefined;
  }
}
