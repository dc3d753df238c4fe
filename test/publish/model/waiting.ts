// The changes that were parked, and the invariant that none which had all its signatures is lost in silence.
import assert from "node:assert";
import type { Proposal } from "../../../core/index.ts";
import { DRAFT, type Fact, type Intent } from "./facts.ts";
import type { Ledger } from "./ledger.ts";
import { channelOf } from "./projects.ts";
import type { Shape } from "./trust-shape.ts";

interface Change {
  /** More than one where a later job found its change waiting already. */
  intents: Intent[];
  /** As last reported. Absent once it has left `pending/`. */
  state?: Proposal["state"];
  /** What it changes in who is trusted. */
  wanted?: Shape;
  wasReady?: boolean;
  /** Published, rejected or done again: nobody waits for it any more. */
  settled?: boolean;
}

export class Waiting {
  readonly changes = new Map<string, Change>();
  /** The digests in `pending/`, where a backup or a replay may have put old ones. */
  present: string[] = [];

  park(digest: string, intent: Intent, ready = false): void {
    const change = this.changes.get(digest) ?? { intents: [] };
    this.changes.set(digest, { ...change, intents: [...change.intents, intent], wasReady: change.wasReady || ready });
  }

  settle(digests: Iterable<string>): void {
    for (const digest of digests) Object.assign(this.changes.get(digest) ?? {}, { settled: true });
  }

  intentsOf(digests: readonly string[]): Intent[] {
    return digests.flatMap((digest) => this.changes.get(digest)?.intents ?? []);
  }

  get open(): [string, Change][] {
    return [...this.changes].filter(([, { settled }]) => !settled);
  }

  /** What may be released before a change that is parked now. */
  get releases(): Fact[] {
    return this.intentsOf(this.present).flatMap(({ adds, partial, mayAdd }) => (partial ? mayAdd : (adds ?? [])));
  }

  /** Takes the states that `status` reports, and settles each lost change that has been made again. */
  update(pending: readonly Proposal[], ledger: Ledger, shape: Shape, done: Intent[]): void {
    for (const [digest, change] of this.changes) {
      change.state = pending.find((one) => one.digest === digest)?.state;
      change.wasReady ||= change.state === "ready";
    }
    const again = [...done, ...this.open.flatMap(([, change]) => (isLost(change) ? [] : change.intents))];
    for (const [, change] of this.open) {
      const whole = change.intents.filter(({ partial }) => !partial);
      // The bins that a rotation signs again may have been laid out anew.
      const rotated = /^rotate (?!due)(.+)/.exec(change.intents[0].trust ?? "")?.[1];
      const wanted = [...(change.wanted ?? [])].filter(([part]) => !rotated || part === rotated);
      // A rotation that overtook this one may have published the very same key.
      const isKnown = wanted.length > 0 || (!!rotated && change.wanted?.size === 0);
      const isInPlace = isKnown && wanted.every(([part, value]) => shape.get(part) === value);
      // A role that was only to be emptied because it was damaged may be whole again after a recovery.
      const isMended = (one: Intent) => one.empties && wanted.length === 0 && ledger.facts.broken.size === 0;
      const isDone = (one: Intent) => isInPlace || isMended(one) || isRedone(one, ledger, again);
      if (isLost(change)) change.settled = whole.length === 0 || whole.some(isDone);
    }
  }

  checkReported(monitor: string, problems: readonly string[]): void {
    for (const [digest, change] of this.open) {
      const reported = problems.some((problem) => problem.includes(digest.slice(0, 8)));
      assert(
        !isLost(change) || reported,
        `${monitor} does not report a lost change: ${digest.slice(0, 8)}, ${change.state}`,
      );
    }
  }
}

const isLost = ({ wasReady, state }: Change) => wasReady && state !== "ready" && state !== "waiting";

function isRedone(intent: Intent, ledger: Ledger, again: Intent[]): boolean {
  const { adds, revokes, trust, empties, emptied = [], mayDrop = [] } = intent;
  const { live } = ledger.facts;
  // Promoted copies go in a change of their own.
  const dropped = mayDrop.filter((one) => !channelOf(one) || emptied.includes("stable"));
  if (empties && !dropped.some((one) => live.has(one))) return true;
  if (trust) return again.some((other) => other.trust === trust);
  const isServed = (one: Fact) => live.has(one) || live.has(one.replace(DRAFT, ""));
  // The model cannot tell whether a job that runs again takes back a moving name, so it lists that as a possibility.
  const signs = ({ adds, mayAdd, moves }: Intent, one: Fact) => adds?.includes(one) || (moves && mayAdd?.includes(one));
  const added = (one: Fact) => isServed(one) || ledger.isWithdrawn(one) || again.some((other) => signs(other, one));
  const revoked = (one: Fact) => !live.has(one) || again.some((other) => other.revokes?.includes(one));
  return (adds ?? []).every(added) && (revokes ?? []).every(revoked);
}
