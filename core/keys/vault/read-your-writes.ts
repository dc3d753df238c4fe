import { backOff } from "../../concurrency.ts";
import type { Answer } from "./transport.ts";

type Send = (headers: Record<string, string>) => Promise<Answer>;

/** Replication usually takes milliseconds, and can take seconds between clusters. */
const LONGEST_LAG_MS = 10_000;

/**
 * A standby serves reads from a copy that lags. Each request names the state that this job's last write left, and a
 * node that has not reached it refuses the request. Asking it to forward is no way out: by default, HashiCorp's Vault
 * refuses every request with that header.
 */
export class ReadYourWrites {
  #index: string | undefined;
  #lastWrite: Promise<unknown> = Promise.resolve();

  send(writes: boolean, send: Send): Promise<Answer> {
    if (!writes) return this.#onceCaughtUp(send);
    // An index is opaque, so the newest is known only if writes take turns.
    const answer = this.#lastWrite.then(() => this.#write(send));
    this.#lastWrite = answer.catch(() => {});
    return answer;
  }

  async #write(send: Send): Promise<Answer> {
    const answer = await this.#onceCaughtUp(send);
    // A failed check-and-set, a 400, counts: the read after it must see the write that won.
    if (answer.index && answer.status <= 400) this.#index = answer.index;
    return answer;
  }

  async #onceCaughtUp(send: Send): Promise<Answer> {
    const index = this.#index;
    if (!index) return send({});
    const end = performance.now() + LONGEST_LAG_MS;
    for (let attempt = 0; ; attempt++) {
      const answer = await send({ "X-Vault-Index": index });
      if (!isBehind(answer) || performance.now() >= end) return answer;
      await backOff(attempt, 50, 1000);
    }
  }
}

/** Vault says so with 412, and OpenBao with a 429 that names no quota. */
function isBehind({ status, body }: Answer): boolean {
  return status === 412 || (status === 429 && !/quota/.test(JSON.stringify(body ?? "")));
}
