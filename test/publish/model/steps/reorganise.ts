// What happens to a repository when a product ends, a team gets another name, or the store moves.
import assert from "node:assert";
import { readFileSync, rmSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { type Fact, nameOf } from "../facts.ts";
import { signersOf, TEAMS } from "../layout.ts";
import { IDEAL, type Job, type Play, stepKind } from "../play.ts";
import { channelOf } from "../projects.ts";
import { oneOf } from "../step.ts";
import { readQueues } from "../store.ts";
import { known } from "./releases.ts";
import { applyJob } from "./trust.ts";

const isSound = ({ judge }: Play) => judge.seen.broken.size + judge.seen.nearDamage.size === 0;

export const revokeAll = stepKind({
  weight: 2,
  overtakes: true,
  choices: { role: oneOf("pkg", "pkg", "app", "dual") },
  async play(play, { role }, conditions) {
    const teams = role === "app" ? [role, "nightly"] : [role];
    const isOfIt = (one: Fact) => channelOf(one) === role || signersOf(nameOf(one)).includes(role);
    const job: Job = {
      command: "revoke",
      request: { role, all: true, yes: true },
      roles: TEAMS,
      intent: () => ({
        revokes: teams.flatMap((team) => play.judge.listed(team)),
        revokesRelease: true,
        withdraws: true,
        mayDrop: known(play).filter(isOfIt),
      }),
    };
    const isQuiet = play.isQuiet(conditions);
    const { outcome, error } = await play.run(job, conditions);
    if (!isQuiet) return;
    assert(!error, `a product cannot be withdrawn: ${error?.message}`);
    const left = outcome === "parked" ? [] : [...play.judge.seen.live].filter(isOfIt);
    assert(left.length === 0, `revoke --all leaves a part of the product: ${left}`);
  },
});

/** Other steps know each team by one name, so it gets that back. Neither rename may change what clients get. */
export const rename = stepKind({
  weight: 2,
  choices: { role: oneOf("app", "pkg", "pkg", "dual", "stable") },
  async play(play, { role }, conditions) {
    const { world, judge } = play;
    if (!isSound(play)) return;
    const other = `${role}-new`;
    const apply = (from: string, to: string, how = IDEAL) => {
      for (const one of world.config.delegations) {
        if (one.name === from) Object.assign(one, { name: to, renamed_from: from });
        if (one.parent === from) one.parent = to;
      }
      world.saveConfig();
      const job = applyJob(play, {});
      const intent = job.intent();
      // To `applyJob`, a team that the config lacks under its own name is being removed.
      const mayDrop = to === other ? [] : intent.mayDrop;
      return play.run({ ...job, intent: () => ({ ...intent, mayDrop }) }, how);
    };
    const isQuiet = play.isQuiet(IDEAL) && (await world.run("plan", {})).result.changes.length === 0;
    const { error, outcome } = await apply(role, other, { ...IDEAL, killedAt: conditions.killedAt });
    assert(!isQuiet || !error || outcome === "killed", `a role cannot be renamed: ${error?.message}`);
    const back = await apply(other, role);
    assert(judge.stored.roles.has(role), `a role cannot be renamed back: ${back.error?.message}`);
    judge.history = judge.history.filter(({ stored }) => !stored.roles.has(other));
  },
});

/** Other steps know one store, so the repository moves back. */
export const move = stepKind({
  weight: 2,
  choices: {},
  async play(play, _, conditions) {
    const { world, judge } = play;
    if (!isSound(play) || judge.hasExpiredRole()) return;
    const queues = readQueues(world.store);
    const moveJob = (store: string, dest: string): Job => {
      return { command: "clone", request: { store, dest, move: true }, roles: [] };
    };
    const away = moveJob("./repository", "./moved");
    let { error, outcome } = await play.attempt(away, { killedAt: conditions.killedAt });
    if (outcome === "killed") ({ error } = await play.attempt(away, {}));
    assert(!error, `a sound repository cannot be moved: ${error?.message}`);
    const { seen } = await judge.ask("moved", [...judge.seen.live]);
    assert(isDeepStrictEqual(seen.live, judge.seen.live), `a move changes what clients get: ${[...seen.live]}`);
    const timestamp = () => readFileSync(`${world.store}/metadata/timestamp.json`, "utf8");
    const before = timestamp();
    const refusal = await play.attempt({ command: "refresh", request: { within: "10y" }, roles: TEAMS }, IDEAL);
    assert(refusal.error?.message.includes("has moved") && timestamp() === before, "the old store takes a write");

    const back = moveJob("./moved", "./repository");
    ({ error, outcome } = await play.attempt(back, { killedAt: conditions.killedAt }));
    if (outcome === "killed") ({ error } = await play.attempt(back, {}));
    assert(!error, `a repository cannot be moved back: ${error?.message}`);
    assert(isDeepStrictEqual(readQueues(world.store), queues), "a move has changed what is pending");
    for (const folder of ["moved", "moved-clients"]) rmSync(world.path(folder), { recursive: true });
    await judge.check({});
  },
});
