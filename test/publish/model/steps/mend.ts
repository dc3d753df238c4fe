// Whatever has happened, the documented commands lead back to a repository that works.
import assert from "node:assert";
import { type Fact, nameOf } from "../facts.ts";
import { FIXTURES } from "../fixtures.ts";
import { NAMES, SIGNERS, TEAMS } from "../layout.ts";
import { IDEAL, type Play, stepKind } from "../play.ts";
import { channelOf, originalOf } from "../projects.ts";
import { type Conditions, chance } from "../step.ts";
import { isAboutPlainNames, signJob } from "./releases.ts";
import { revokeJob } from "./revoke.ts";
import { applyJob, dueJob, witnessJob } from "./trust.ts";
import { runRefresh } from "./upkeep.ts";

/** The teams, parents first, of which `status` shows that clients cannot verify them or one of their bins. */
async function damagedTeams({ world }: Play): Promise<string[]> {
  const { result, error } = await world.run("status", {});
  assert(result, `status cannot say what is damaged: ${error?.message}`);
  const problems = result.problems.filter((problem) => !/^the change |expire|still serves/.test(problem));
  return TEAMS.filter((team) => problems.some((problem) => new RegExp(`(role |\\d\\.)${team}\\b`).test(problem)));
}

/** False if nothing is damaged. */
async function mendOne(play: Play, byApply: boolean, conditions: Conditions): Promise<boolean> {
  const [team] = await damagedTeams(play);
  if (!team) return false;
  await play.run(byApply ? applyJob(play, { empty: [team] }) : witnessJob(play, team, true), conditions);
  return true;
}

export const mend = stepKind({
  weight: 8,
  choices: { byApply: chance(40) },
  async play(play, { byApply }, conditions) {
    if (play.judge.seen.broken.size > 0) await mendOne(play, byApply, conditions);
  },
});

/** Ends each run. It also shows that the invariants were not kept by refusing everything. */
export async function finalCheck(play: Play): Promise<void> {
  const { judge, world } = play;
  world.now += 3_600_000;
  await runRefresh(play, true, IDEAL);
  for (const { digest } of (await world.run("pending", {})).result.pending) {
    judge.waiting.settle([digest]);
    await play.run({ command: "reject", request: { expect: digest }, roles: ["app"] }, IDEAL);
  }
  for (let round = 0; round < TEAMS.length && (await mendOne(play, false, IDEAL)); round++);
  assert(judge.seen.broken.size === 0, `witness --empty does not mend the repository: ${[...judge.seen.broken]}`);
  await runRefresh(play, true, IDEAL);

  await play.run(dueJob, IDEAL);
  const names = NAMES.filter((name) => SIGNERS[name].some((role) => judge.stored.roles.has(role)));
  const files = Object.fromEntries(names.map((name) => [name, "last"]));
  const last = signJob(play, { release: "last", files, roles: TEAMS, replace: true });
  let { outcome, error } = await play.run(last, IDEAL);
  if (isAboutPlainNames(play, error)) {
    world.config.copies = "none";
    world.saveConfig();
    ({ outcome, error } = await play.run(last, IDEAL));
  }
  assert(outcome === "published", `a new release is refused: ${error?.message}`);
  assert(!judge.expired, `clients fail after refresh: ${judge.expired}`);
  await revokeLeftovers(play);
  assert(judge.signatures.owed.size === 0, `refresh does not mend the registry: ${[...judge.signatures.owed]}`);
  await judge.checkReaders(true);
  const { problems } = (await world.run("status", { deep: true })).result;
  assert(problems.length === 0, `status fails on a mended repository: ${problems}`);
}

/** As `status` advises: for a copy whose original is gone, and for what a stored repository lists although it is revoked. */
async function revokeLeftovers(play: Play): Promise<void> {
  const { judge, world } = play;
  const isLeftover = (one: Fact) =>
    channelOf(one) ? !judge.seen.live.has(originalOf(one)) : one === FIXTURES[world.start.fixture]?.defied;
  const leftovers = [...judge.seen.live].filter(isLeftover);
  const { problems = [] } = leftovers.length > 0 ? (await world.run("status", {})).result : {};
  for (const one of leftovers.filter((one) => problems.some((problem) => problem.includes(nameOf(one)))))
    await play.run(revokeJob(play, one, !channelOf(one), TEAMS), IDEAL);
}
