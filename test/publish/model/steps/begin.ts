// The first step of a run says what it starts from. A sequence without one starts from an empty store.
import assert from "node:assert";
import { type Fact, factsOf, releaseOf } from "../facts.ts";
import { FIXTURES } from "../fixtures.ts";
import { IDEAL, type Play, stepKind } from "../play.ts";
import { chance, oneOf } from "../step.ts";
import { readProposal, waitingDigests } from "../store.ts";
import { promoteJob } from "./channels.ts";
import { applyJob } from "./trust.ts";

export const begin = stepKind({
  weight: 0,
  isFirst: true,
  choices: {
    fixture: oneOf(...Array(7).fill(undefined), ...Object.keys(FIXTURES)),
    registry: chance(20),
    clones: chance(25),
    log: chance(30),
    copies: oneOf(...Array(9).fill(undefined), "tough", "tough", "tough", "plain", ["tough", "plain"]),
    downloads: oneOf(undefined, undefined, undefined, "stable/", "**"),
    spelling: oneOf(undefined, undefined, undefined, undefined, "cli-v", "cli@", "cli/v", "mixed"),
  },
  async play(play, { fixture }) {
    if (!fixture) return;
    const { judge, world } = play;
    const { gone, defied } = FIXTURES[fixture];
    const life = judge.lives.app;
    for (const one of gone) {
      life.past.gone.add(releaseOf(one));
      life.touched.add(releaseOf(one));
      life.had.add(one);
    }
    for (const digest of waitingDigests(world.store)) {
      const entries = [...readProposal(world.store, digest).values()].flatMap((role) =>
        Object.entries(role.signed.targets),
      );
      const facts = entries.flatMap(([name, entry]) => factsOf(name, entry));
      judge.waiting.park(digest, { adds: facts.filter((one) => !judge.seen.live.has(one)) });
    }
    // It counts as having lost a file that no job brings back.
    for (const set of defied ? [life.past.lost, life.had] : []) set.add(defied.replace("tool.txt", "*"));
    const { error } = await play.run(applyJob(play, {}), IDEAL);
    assert(!error, `the model's teams cannot be added to a stored repository: ${error?.message}`);
    judge.history = judge.history.slice(-1);
    if (defied) await checkDefied(play, defied);
  },
});

async function checkDefied(play: Play, defied: Fact): Promise<void> {
  const { result } = await play.world.run("status", {});
  assert(result.problems.length > 0, "status passes although a role lists what it has revoked");
  const { outcome } = await play.run(promoteJob(play, "app", releaseOf(defied)), IDEAL);
  assert(outcome === "refused", `a revoked release has reached a channel: ${defied}`);
}
