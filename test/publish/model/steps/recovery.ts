// The runbooks that end in `recover`.
import assert from "node:assert";
import { cpSync, existsSync, readdirSync, renameSync, rmSync } from "node:fs";
import { bytesOf, type Fact, nameOf, plainReleaseOf } from "../facts.ts";
import type { Moment } from "../judge.ts";
import { keyRef, NAMES, ONLINE, signersOf } from "../layout.ts";
import { IDEAL, type Job, type Play, stepKind } from "../play.ts";
import { channelOf, originalOf } from "../projects.ts";
import { type Ending, isAboutRegistry } from "../reach.ts";
import { type Conditions, chance, oneOf, pick, place } from "../step.ts";
import { readMetadata, rootVersion, waitingDigests } from "../store.ts";
import { applyJob, EVERY_ROLE } from "./trust.ts";

/** Runs a job of a runbook, and again with `--trust-clock` where it asks for that. */
async function trustingClock(play: Play, job: Job, conditions: Conditions) {
  const first = await play.attempt(job, conditions);
  if (!first.error?.message.endsWith("pass --trust-clock")) return first;
  return play.attempt({ ...job, request: { ...job.request, trust_clock: true } }, conditions);
}

/** Whether a revocation of this release, or of one of these names, is about the fact or about its original. */
function isAbout(one: Fact, { release, targets = [] }: { release?: string; targets?: string[] }): boolean {
  return (
    plainReleaseOf(one) === release ||
    targets.some((name) => name === nameOf(one) || (channelOf(one) && name === nameOf(originalOf(one))))
  );
}

function isNamed(one: Fact, warnings: string[], ending: RegExp): boolean {
  return warnings.some((warning) => {
    const [, isRelease, name] = /^(release )?"(.*?)" in role \S+ was revoked/.exec(warning) ?? [];
    return name && ending.test(warning) && isAbout(one, isRelease ? { release: name } : { targets: [name] });
  });
}

/**
 * Clients get what they got at that moment, without what was revoked since. A backup has lost those revocations, but for
 * the ones that the machine with a cache made. A role that `recover` cannot sign loses its own, which it must name.
 */
async function judgeReturn(
  play: Play,
  moment: Moment,
  warnings: string[],
  fromBackup: boolean,
  mayBreak: readonly string[],
  ending: Ending,
) {
  const { judge } = play;
  const { revoked } = judge.ledger.facts;
  const since = [...revoked].filter((one) => !moment.facts.revoked.has(one));
  const sameBytes = (key: string) =>
    [key, ...moment.facts.live, ...revoked].filter((one) => one === key || bytesOf(one) === key);
  const isKept = (key: string) => {
    const says = (ending: RegExp) => sameBytes(key).some((one) => isNamed(`${one} `, warnings, ending));
    return !says(/cannot sign that role/) && (!fromBackup || says(/stays revoked$/));
  };
  const kept = new Set(since.filter(isKept));
  const live = [...moment.facts.live];
  // A job that died before its swap has left its revocation in the store too.
  const wasAskedFor = (one: Fact) =>
    play.revocations.some(({ role, since, reason, ...named }) => {
      if (since) return isNamed(one, warnings, new RegExp(`"${reason}"`));
      return role ? channelOf(one) === role || signersOf(nameOf(one)).includes(role) : isAbout(one, named);
    });
  const mayDrop = live.filter((one) => isNamed(one, warnings, /stays revoked$/) && wasAskedFor(one));
  await judge.look();
  const uncovered = judge.listed().filter((one) => mayDrop.some((gone) => nameOf(gone) === nameOf(one)));
  const revokes = live.filter((one) => kept.has(one) || kept.has(bytesOf(one)));
  const done = { revokes, mayDrop, mayAdd: uncovered, mayBreak, withdraws: true };
  await judge.check({ backTo: { moment, kept }, done, ...ending });
}

/** A killed run is followed by one that ends, since clients are down until then. */
async function recoverTo(
  play: Play,
  moment: Moment,
  { killedAt, cached }: Conditions,
  fromBackup = false,
  url?: string,
) {
  const request = { snapshot: String(moment.stored.snapshot.version), url, yes: true };
  const job = { command: "recover", request, roles: EVERY_ROLE } as const;
  play.recoveries++;
  const killed =
    killedAt === undefined
      ? { warnings: [], outcome: "" }
      : await trustingClock(play, job, { ...IDEAL, cached, killedAt });
  const { outcome, result, error, warnings } = await trustingClock(play, job, { ...IDEAL, cached });
  // The root has replaced the key that signed that snapshot's targets role, and recover says what to run.
  const isUnsigned = warnings.some((warning) => /^role targets has .*tufseal witness/.test(warning));
  const isDone = outcome === "published" || (isUnsigned && isAboutRegistry(error));
  assert(isDone, `recover finds no way out: ${error?.message ?? outcome}`);
  const witness = { command: "witness", request: { role: "targets", yes: true }, roles: EVERY_ROLE } as const;
  const failure = isUnsigned ? (await play.attempt(witness, IDEAL)).error : undefined;
  const refusal = isAboutRegistry(failure) ? undefined : failure;
  // The store cannot tell which versions clients have seen since the backup. New online keys make them forget those.
  const mustRotate = fromBackup || warnings.some((warning) => warning.startsWith("clients that have seen a later"));
  for (const role of mustRotate ? ONLINE : []) {
    const rotation = { command: "rotate", request: { role, yes: true }, roles: ["root"] } as const;
    const { error } = await play.attempt(rotation, IDEAL);
    assert(!error, `the online keys cannot be rotated after a backup: ${error?.message}`);
  }
  if (mustRotate) play.judge.forgetVersions();
  // Once `witness` has signed, it answers for the registry.
  const last = isUnsigned && !refusal ? failure : error;
  const ending = { killed: killed.outcome === "killed", failures: last ? [last.message] : result?.problems };
  const everyName = [...NAMES, ...[...moment.facts.live, ...play.judge.ledger.facts.live].map(nameOf)];
  await judgeReturn(
    play,
    moment,
    [...killed.warnings, ...warnings],
    fromBackup && !url,
    refusal ? everyName : [],
    ending,
  );
  const later = await play.attempt(
    { command: "gc", request: { dry_run: true }, roles: [] },
    { ...IDEAL, cached: true },
  );
  assert(later.outcome !== "rollback", `the machine with a cache refuses a recovery: ${later.error?.message}`);
  if (!refusal) return;
  // The config has moved on from that snapshot.
  assert.match(refusal.message, /tufseal apply --witness targets/);
  const applied = await play.run(applyJob(play, { witness: ["targets"], strand: true }), IDEAL);
  assert(
    !applied.error || isAboutRegistry(applied.error),
    `the advice after recover is refused: ${applied.error?.message}`,
  );
}

export const recover = stepKind({
  weight: 2,
  choices: { at: oneOf(0, 0, 1, 2, 5), lost: oneOf("nothing", "timestamp", "timestamp and key") },
  async play(play, { at, lost }, conditions) {
    const { world, judge } = play;
    const moment = pick(judge.history, at);
    if (!moment) return;
    play.log.push(`lost: ${lost}`);
    if (lost !== "nothing") rmSync(world.path("repository/metadata/timestamp.json"));
    if (lost === "timestamp and key") {
      for (const file of readdirSync(world.path("keys")))
        if (file.startsWith("timestamp.")) rmSync(world.path(`keys/${file}`));
      await world.run("keyGenerate", { ref: keyRef("timestamp") });
      // Those would bring in a version of the key that is gone.
      for (const [digest, { intents, state }] of judge.waiting.changes) {
        if (state && intents[0].trust) judge.waiting.settle([digest]);
      }
    }
    const commitOf = () => judge.stored.timestamp["x-tufseal"].config_commit;
    const commit = commitOf();
    await recoverTo(play, moment, conditions);
    assert(lost !== "nothing" || !commit || commitOf(), "recover forgets the config's commit");
  },
});

const backups = new WeakMap<Play, Moment>();
const copy = (from: string, to: string) => cpSync(from, to, { recursive: true, preserveTimestamps: true });

export const backUp = stepKind({
  weight: 1,
  choices: {},
  async play(play) {
    const { world, judge } = play;
    const moment = judge.history.at(-1);
    if (moment?.stored.snapshot.version !== judge.stored.snapshot.version) return;
    play.log.push("the store is backed up");
    rmSync(world.path("backup"), { recursive: true, force: true });
    copy(world.store, world.path("backup"));
    backups.set(play, moment);
  },
});

export const restoreBackup = stepKind({
  weight: 2,
  choices: { at: place, hasty: chance(50), hasMirror: chance(50) },
  async play(play, { at, hasty, hasMirror }, conditions) {
    const { world, judge } = play;
    const moment = backups.get(play);
    if (!moment || !existsSync(world.path("backup"))) return;
    if (hasty) await world.run("status", { cache: "cache" });
    const newest = rootVersion(world.store);
    const hasLostState =
      judge.stored.timestamp.version !== readMetadata(world.path("backup"), "timestamp").signed.version;
    play.log.push("the store is lost, and the backup is restored");
    renameSync(world.store, world.path("lost"));
    renameSync(world.path("backup"), world.store);
    if (hasty && rootVersion(world.store) < newest) await checkRefusedWithoutRoots(play, at);

    for (let version = rootVersion(world.store) + 1; version <= newest; version++) {
      copy(world.path(`lost/metadata/${version}.root.json`), world.path(`repository/metadata/${version}.root.json`));
    }
    const isSound = judge.seen.broken.size + judge.seen.nearDamage.size === 0;
    const url = hasMirror && isSound ? "./lost" : undefined;
    if (hasty && hasLostState) await checkRefusedAsRollback(play, at);
    judge.history = [];
    const restored = waitingDigests(world.store);
    judge.waiting.settle([...judge.waiting.changes.keys()].filter((digest) => !restored.includes(digest)));
    await recoverTo(play, moment, conditions, true, url);
    rmSync(world.path("lost"), { recursive: true });
  },
});

/** The machine with a cache has seen a later state, so it must write nothing. */
async function checkRefusedAsRollback(play: Play, at: number): Promise<void> {
  const jobs = [
    { command: "rotate", request: { role: "targets", yes: true }, roles: EVERY_ROLE },
    { command: "refresh", request: { within: "400d" }, roles: EVERY_ROLE },
    { command: "gc", request: { artifacts: true }, roles: [] },
  ] as const;
  play.world.disk.written = [];
  const { error } = await play.attempt(pick(jobs, at), { ...IDEAL, cached: true });
  assert(error && play.world.disk.written.length === 0, "a job wrote to a store that was rolled back");
}

/** The machine with a cache knows a root that the store lacks, so it must publish nothing. */
async function checkRefusedWithoutRoots(play: Play, at: number): Promise<void> {
  const jobs = [
    { command: "rotate", request: { role: "timestamp", yes: true }, roles: EVERY_ROLE },
    { command: "refresh", request: { within: "400d" }, roles: EVERY_ROLE },
    {
      command: "recover",
      request: { snapshot: String(backups.get(play).stored.snapshot.version), yes: true },
      roles: EVERY_ROLE,
    },
  ] as const;
  const { error } = await play.attempt(pick(jobs, at), { ...IDEAL, cached: true });
  assert(error, "a job built on a root that the store lacks");
  const { result } = await play.world.run("status", { cache: "cache" });
  assert(!result || result.problems.length > 0, "status passes although the store lacks a root");
}
