import assert from "node:assert";
import { bodiesOf, misdated } from "../judge.ts";
import { type Play, stepKind } from "../play.ts";
import { type Conditions, chance, isUntroubled, oneOf } from "../step.ts";
import { readProposal } from "../store.ts";
import { DAY } from "../world.ts";
import { EVERY_ROLE } from "./trust.ts";

export async function runRefresh(play: Play, everyKey: boolean, conditions: Conditions): Promise<void> {
  const { judge, world } = play;
  if (judge.waiting.open.length + judge.waiting.present.length > 0) await judge.checkStatus();
  const present = [...judge.waiting.changes].filter(([digest]) => judge.waiting.present.includes(digest));
  // The root's renewal, which `refresh` parks, is a change of trust too.
  const trust = present.filter(([digest, { state, intents }]) => {
    return state === "ready" && (intents[0].trust || readProposal(world.store, digest).has("root"));
  });
  // A killed job's new root is written before anything else.
  const isHalfRotated = judge.stored.timestamp["x-tufseal"].root.version > judge.stored.root.version;
  const job = { command: "refresh", request: {}, roles: everyKey ? EVERY_ROLE : [] } as const;
  const { result, error } = await play.run(job, { ...conditions, online: conditions.online || !everyKey });
  if (!isUntroubled(conditions) || (everyKey && !conditions.online)) return;

  assert(result, `refresh is refused: ${error?.message}`);
  judge.waiting.checkReported("refresh", result.problems);
  judge.downloads.checkMended(judge.seen, result.problems);
  const first = trust.length === 0 || isHalfRotated || trust.some(([digest]) => result.countersigned[0] === digest);
  assert(first, `a ready change of trust did not go first: ${trust.map(([digest]) => digest.slice(0, 8))}`);
  const whole = everyKey && conditions.approver && judge.seen.broken.size === 0;
  for (const [role, body] of bodiesOf(judge.stored).filter(([role]) => whole || role === "timestamp")) {
    assert(Date.parse(body.expires) > world.now, `refresh leaves a role expired: ${role}`);
    assert(!misdated(judge.stored, world.now).includes(role), `refresh leaves a fast clock's expiry: ${role}`);
  }
  assert(!whole || !judge.expired || result.outcome === "unchanged", `clients fail after refresh: ${judge.expired}`);
}

export const refresh = stepKind({
  weight: 8,
  overtakes: true,
  choices: { everyKey: chance(35) },
  play: (play, { everyKey }, conditions) => runRefresh(play, everyKey, conditions),
});

export const gc = stepKind({
  weight: 3,
  overtakes: true,
  choices: { graceDays: oneOf(0, 1, 7) },
  async play(play, { graceDays }, conditions) {
    const request = { artifacts: true, grace: `${graceDays}d` };
    await play.run({ command: "gc", request, roles: [] }, { ...conditions, online: true });
    // Every later moment must still be there for `recover`.
    const cutoff = play.world.now + (Math.max(conditions.clockDays ?? 0, 0) - graceDays) * DAY;
    const { history, stored } = play.judge;
    play.judge.history = history.filter(
      (one) => one.liveUntil > cutoff || one.stored.snapshot.version === stored.snapshot.version,
    );
  },
});

/** From the next write on, targets are kept under these further names too, or under none if they were. */
export const switchCopies = stepKind({
  weight: 1,
  choices: { to: oneOf("tough", "tough", "plain") },
  async play({ world, log }, { to = "tough" }) {
    world.config.copies = world.config.copies === to ? "none" : to;
    log.push(`copies: ${world.config.copies}`);
    world.saveConfig();
  },
});

/** The next write records these patterns. */
export const switchDownloads = stepKind({
  weight: 1,
  choices: { to: oneOf("stable/", "**", "none") },
  async play({ world, log }, { to }) {
    world.config.downloads = to;
    log.push(`downloads: ${to}`);
    world.saveConfig();
  },
});

export const wait = stepKind({
  weight: 3,
  choices: { days: oneOf(0.5, 1.5, 1.5, 3, 10, 45) },
  async play(play, { days }) {
    play.log.push(`${days} days pass`);
    play.world.now += days * DAY;
    await play.judge.check({});
  },
});
