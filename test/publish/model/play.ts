// Plays steps against one repository: runs each job under its step's conditions, and has it judged.
import assert from "node:assert";
import type { EngineEvent, OperationName } from "../../../core/index.ts";
import type { Clients } from "../../support/python-clients.ts";
import { type Fact, type Intent, inPart, nameOf } from "./facts.ts";
import { Judge } from "./judge.ts";
import { keysOf, ONLINE, signersOf, TEAMS } from "./layout.ts";
import { channelOf } from "./projects.ts";
import { isAboutRegistry } from "./reach.ts";
import { type Conditions, type Draw, isUntroubled, type Step } from "./step.ts";
import { DAY, MINUTE, type Start, World } from "./world.ts";

export interface Job {
  command: OperationName;
  request: object;
  /** The roles whose keys it holds, beside the online ones. */
  roles: readonly string[];
  /** Asked when the job starts, since it depends on what is published then. */
  intent?(): Intent;
  /** The same job, which has gained or lost flags. */
  again?(flags: object): Job;
}

export interface StepKind<Choices = object> extends Draw<Choices> {
  play(play: Play, choices: Choices, conditions: Conditions): Promise<unknown>;
}

export const stepKind = <Choices>(kind: StepKind<Choices>) => kind;

/** Every key, and a right clock. */
export const IDEAL: Conditions = { online: true, approver: true };

export class Play {
  readonly world: World;
  readonly judge: Judge;
  /** The jobs that someone may run again. */
  readonly jobs: Job[] = [];
  /** What any `revoke` was asked for, whether or not it got that far. */
  readonly revocations: { release?: string; targets?: string[]; role?: string; since?: string; reason?: string }[] = [];
  /** What any job may have taken a moving name from. */
  readonly mayHaveMoved = new Set<Fact>();
  readonly log: string[] = [];
  recoveries = 0;

  constructor(
    clients: Clients,
    private readonly kinds: Record<string, StepKind>,
    private readonly count: (what: string) => void,
    start: Start,
  ) {
    this.world = new World(start);
    this.judge = new Judge(this.world, clients);
  }

  async start(): Promise<void> {
    await this.world.create();
    await this.judge.begin();
  }

  /** The repository is sound, nothing waits and nothing troubles the job, so that all that happens is the job's doing. */
  isQuiet(conditions: Conditions): boolean {
    const { seen, waiting } = this.judge;
    const isSound = seen.broken.size + seen.nearDamage.size === 0 && !this.judge.hasExpiredRole();
    return isSound && waiting.present.length === 0 && isUntroubled(conditions) && !this.judge.isMisdated();
  }

  async step({ kind, choices, conditions }: Step): Promise<void> {
    // Longer than the lease that a killed gc leaves, which the next job would wait out in real time.
    this.world.now += 5 * MINUTE;
    this.count(`step ${kind}`);
    await this.kinds[kind].play(this, choices, conditions);
  }

  /** Runs a job and judges its effect. `outcome` is the result's, an error's code, or `killed`. */
  async run(job: Job, conditions: Conditions) {
    const { world, judge } = this;
    let intent = job.intent?.() ?? {};
    let overtaken: Intent | undefined;
    const isQuiet = this.isQuiet(conditions);
    world.disk.written = [];
    const { outcome, result, error, warnings } = await this.attempt(job, conditions, async () => {
      if (!conditions.overtakenBy || overtaken) return;
      overtaken = intent;
      await judge.check({}, world.disk.written);
      await this.step(conditions.overtakenBy);
      intent = job.intent?.() ?? {};
      world.disk.written = [];
      this.count("with a race");
    });
    assert(outcome !== "rollback", `a job takes a sound store for one that was rolled back: ${error?.message}`);
    // Recording the config's commit is a change of its own, which comes first.
    if (
      isQuiet &&
      job.intent &&
      !("from_commit" in job.request) &&
      ["refused", "conflict", "not-found", "usage"].includes(outcome)
    ) {
      // A killed job's new root is written before anything else.
      const stored = world.disk.written.filter(
        (path) => !/^targets\/(.*\/)?[0-9a-f]{64}\.[^/]*$|\.root\.json$/.test(path),
      );
      assert(stored.length === 0, `a refused change has stored more than artifacts: ${stored}`);
    }
    const failures = [...(error ? [error.message, ...warnings] : []), ...(result?.problems ?? [])];
    const copies = [...judge.seen.live, ...judge.waiting.releases].filter(channelOf);
    intent = { ...intent, leaves: copies.filter((one) => failures.some((line) => line.includes(nameOf(one)))) };
    // A job that only parks, or changes nothing, need not have seen what overtook it.
    if (overtaken && outcome === "unchanged") intent = {};
    if (overtaken?.bansBytes && outcome === "published") intent = { ...intent, firstSaw: overtaken.revokes };
    if (overtaken && outcome === "parked") intent = either(overtaken, intent);
    intent = sparing(intent, [...(result?.problems ?? []), ...warnings]);
    if (job.intent) {
      // A job names several changes where some of its work waits already, and they may be published apart.
      // What clients get already is not in the change, and a later job may take it away meanwhile.
      const adds = intent.adds?.filter((one) => !judge.ledger.facts.live.has(one));
      const mayAdd = [...(intent.mayAdd ?? []), ...(intent.adds ?? [])];
      // A job that fails for a role that it cannot read takes nothing from it, even if that is mended meanwhile.
      const isUnread = failures.some((line) => line.includes("a role that cannot be read may still list"));
      const revokes = intent.revokes?.filter((one) => !(isUnread && judge.seen.broken.has(nameOf(one))));
      const each = result?.pending?.length > 1 ? inPart(intent) : { ...intent, adds, mayAdd, revokes };
      for (const { digest, state } of result?.pending ?? []) judge.waiting.park(digest, each, state === "ready");
    }
    judge.waiting.settle(result?.rejected ?? []);
    const done = outcome === "published" || outcome === "unchanged" ? intent : undefined;
    const perhaps = outcome === "killed" || isAboutRegistry(error) ? intent : undefined;
    await judge.check({ done, perhaps, parked: intent, killed: outcome === "killed", failures }, world.disk.written);
    return { outcome, result, error };
  }

  /** Runs a job, and leaves the judging to the caller. */
  async attempt({ command, request, roles }: Job, conditions: Conditions, beforeWrite?: () => Promise<void>) {
    const { world } = this;
    const { online, approver, cached, killedAt = Infinity, clockDays = 0 } = conditions;
    const inherited = TEAMS.every((team) => roles.includes(team)) ? world.inherited : [];
    const logs = world.start.log && online && (command === "refresh" || command === "recover") ? ["history"] : [];
    const keys = keysOf([...roles, ...inherited, ...logs, ...(online ? ONLINE : [])], approver);
    const events: EngineEvent[] = [];
    const host = { now: () => new Date(world.now + clockDays * DAY), emit: (event) => events.push(event), beforeWrite };
    if (command === "revoke") this.revocations.push(request);
    world.disk.writesLeft = killedAt;
    const { result, error } = await world.run(command, { ...request, keys, cache: cached ? "cache" : "none" }, host);
    const outcome: string = world.disk.writesLeft < 0 ? "killed" : (error?.code ?? result.outcome ?? "done");
    world.disk.writesLeft = Infinity;

    this.count(`${command}: ${outcome}`);
    if (clockDays) this.count("with a wrong clock");
    const said = [error?.message, ...(result?.problems ?? []), ...events.map((event) => event.message)];
    const parked = result?.pending?.map(({ digest, state }) => `${digest.slice(0, 8)} ${state}`) ?? [];
    const how = JSON.stringify({ ...conditions, overtakenBy: conditions.overtakenBy?.kind });
    this.log.push(`${command} ${JSON.stringify(request)} by ${roles} ${how}: ${outcome} ${parked}`);
    this.log.push(...said.filter(Boolean).map((line) => `    ${line}`));
    return {
      outcome,
      result: outcome === "killed" ? undefined : result,
      error,
      warnings: events.flatMap(({ message }) => message ?? []),
    };
  }
}

function either(first: Intent, second: Intent): Intent {
  const { mayAdd = [], mayDrop = [], mayPrune = [], revokes = [], replaces = [] } = second;
  return {
    ...first,
    mayAdd: [...(first.mayAdd ?? []), ...mayAdd],
    mayDrop: [...(first.mayDrop ?? []), ...mayDrop, ...revokes, ...replaces],
    mayPrune: [...(first.mayPrune ?? []), ...mayPrune],
  };
}

/** A revocation need not reach a role that it names as still serving the release. */
function sparing(intent: Intent, said: string[]): Intent {
  const roles = said.flatMap((line) => /^role (\S+) (also has a release|still serves)/.exec(line)?.[1] ?? []);
  const isSpared = (one: Fact) => signersOf(nameOf(one)).some((role) => roles.includes(role));
  return { ...intent, revokes: intent.revokes?.filter((one) => !isSpared(one)) };
}
