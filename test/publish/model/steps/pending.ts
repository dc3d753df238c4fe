import assert from "node:assert";
import { existsSync, rmSync } from "node:fs";
import { type Play, stepKind } from "../play.ts";
import { chance, pick, place } from "../step.ts";
import { readQueues } from "../store.ts";
import { EVERY_ROLE } from "./trust.ts";

function digestsIn({ judge }: Play, ...states: string[]): string[] {
  return [...judge.waiting.changes].filter(([, { state }]) => states.includes(state)).map(([digest]) => digest);
}

/** `mustPublish` is for written sequences, which know that the change lacks only this approval. */
export const approve = stepKind<{ at: number; everything: boolean; withEarlier: boolean; mustPublish?: boolean }>({
  weight: 5,
  overtakes: true,
  choices: { at: place, everything: chance(25), withEarlier: chance(70) },
  async play(play, { at, everything, withEarlier, mustPublish }, conditions) {
    const expect = pick(digestsIn(play, "waiting", "ready"), at);
    if (!expect) return assert(!mustPublish, "no change is left to approve");
    const request = everything ? { yes: true } : { expect, with_earlier: withEarlier };
    const job = { command: "approve", request, roles: EVERY_ROLE } as const;
    const { error } = await play.run(job, { ...conditions, approver: true });
    assert(
      !mustPublish || play.judge.stored.published.includes(expect),
      `an approved change is not published: ${error?.message}`,
    );
  },
});

/** A change is exported and signed offline. The next ceremony accepts the file, whatever has happened since. */
export const ceremony = stepKind({
  weight: 3,
  choices: { at: place },
  async play(play, { at }, conditions) {
    const file = play.world.path("change.json");
    if (existsSync(file)) {
      await play.run({ command: "accept", request: { file: "change.json", yes: true }, roles: [] }, conditions);
      return rmSync(file);
    }
    const expect = pick(digestsIn(play, "waiting", "ready"), at);
    if (!expect) return;
    const offline = { approver: true };
    await play.run({ command: "approve", request: { expect, export: "change.json" }, roles: EVERY_ROLE }, offline);
    if (!existsSync(file)) return;
    const signing = { command: "approve", request: { file: "change.json", yes: true }, roles: EVERY_ROLE } as const;
    const { outcome, error } = await play.run(signing, offline);
    assert(outcome === "signed" || outcome === "key", `an exported change cannot be signed: ${error?.message}`);
  },
});

export const reject = stepKind({
  weight: 3,
  overtakes: true,
  choices: { at: place, onlyStale: chance(70) },
  async play(play, { at, onlyStale }, conditions) {
    const expect = pick(digestsIn(play, "stale", "invalid", ...(onlyStale ? [] : ["waiting", "ready"])), at);
    if (!expect) return;
    // Whoever rejects a change has seen it, even if the job then dies.
    play.judge.waiting.settle([expect]);
    const wasValid = digestsIn(play, "waiting", "ready").includes(expect);
    const wasMisdated = play.judge.isMisdated();
    const queues = readQueues(play.world.store);
    const { result } = await play.run({ command: "reject", request: { expect }, roles: ["app"] }, conditions);
    if (!result || !wasValid || conditions.overtakenBy) return;
    // Where its own clock and the timestamp's agree that the change has expired, a job has nothing to tell it otherwise.
    if (conditions.clockDays > 0 && wasMisdated) return;
    for (const [file, text] of queues) play.world.write(`repository/pending/${file}`, text);
    const { pending = [] } = (await play.world.run("pending", {})).result ?? {};
    assert(!pending.some(({ digest }) => digest === expect), "a rejected change waits again once pending/ is put back");
    await play.judge.check({});
  },
});
