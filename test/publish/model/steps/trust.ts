import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import fc from "fast-check";
import { type Fact, FORGED, fact, type Intent, nameOf } from "../facts.ts";
import { DELEGATIONS, keyRef, namesOf, REKEYED, signersOf, TEAMS, TOP_ROLES } from "../layout.ts";
import { type Job, type Play, stepKind } from "../play.ts";
import { channelOf, originalOf } from "../projects.ts";
import { chance, oneOf } from "../step.ts";

const GIT_ENV = { PATH: process.env.PATH, GIT_AUTHOR_NAME: "ci", GIT_COMMITTER_NAME: "ci", EMAIL: "ci@example.com" };

export const EVERY_ROLE = ["root", "targets", ...TEAMS];

/** A team's entries as whoever signs now is shown them. Those in a damaged role cannot be shown. */
function heldBy({ judge }: Play, team: string): Fact[] {
  const { live, broken } = judge.ledger.facts;
  const unreadable = [...live].filter((one) => broken.has(nameOf(one)) && signersOf(nameOf(one)).includes(team));
  const others = TEAMS.filter((other) => other !== team).flatMap((other) => judge.listed(other));
  return [...judge.listed(team), ...judge.adopted(team), ...unreadable.filter((one) => !others.includes(one))];
}

/** `witness` signs what it shows, whoever wrote it. */
const adopted = (team: string) => namesOf(team).map((name) => fact(name, FORGED, "none"));

/** What a forger has overwritten, or hidden in a later role, is not among what `witness` shows. */
function overwritten({ judge }: Play, team: string): Fact[] {
  const { live, broken } = judge.ledger.facts;
  const hidden = [...live].filter((one) => broken.has(nameOf(one)) && signersOf(nameOf(one)).includes(team));
  return hidden.filter((one) => !judge.listed(team).includes(one));
}

/** The promoted copies that go with these teams' targets, and those whose originals clients do not get. */
function copiesFrom({ judge }: Play, teams: readonly string[]): Fact[] {
  const copies = [...judge.ledger.facts.live, ...judge.waiting.releases].filter(channelOf);
  return copies.filter((one) => teams.includes(channelOf(one)) || !judge.seen.live.has(originalOf(one)));
}

const removedTeams = ({ world }: Play) =>
  TEAMS.filter((team) => !world.config.delegations.some(({ name }) => name === team));

/** Clients get nothing from a role that does not verify, so its removal from the config takes no --strand. */
const outOfReach = (play: Play, teams: readonly string[]) =>
  teams.flatMap((team) => heldBy(play, team)).filter((one) => play.judge.seen.broken.has(nameOf(one)));

interface Flags {
  strand?: boolean;
  empty?: string[];
  witness?: string[];
}

function git({ world }: Play, ...args: string[]): void {
  execFileSync("git", ["-c", "maintenance.auto=false", ...args], { cwd: world.folder, env: GIT_ENV });
}

export function applyJob(play: Play, flags: Flags): Job {
  // Once a commit may have been recorded, only a committed config is applied.
  if (existsSync(play.world.path(".git"))) {
    git(play, "add", "tufseal.yml");
    git(play, "commit", "--quiet", "--allow-empty", "--message", "config");
  }
  const { strand, empty = [], witness = [] } = flags;
  const intent = (): Intent => {
    const removed = removedTeams(play);
    const dropped = [...empty, ...(strand ? removed : [])];
    return {
      trust: "apply",
      empties: empty.length > 0,
      emptied: empty,
      withdraws: strand || empty.length > 0,
      mayDrop: [
        ...(strand || empty.length > 0 ? copiesFrom(play, strand ? REKEYED : empty) : []),
        ...dropped.flatMap((team) => heldBy(play, team)),
        ...witness.flatMap((team) => overwritten(play, team)),
        ...outOfReach(play, removed),
      ],
      mayAdd: [...play.judge.uncoverable(), ...witness.flatMap(adopted)],
      mayBreak: strand || dropped.length > 0 ? [...REKEYED, ...dropped].flatMap(namesOf) : [],
    };
  };
  return { command: "apply", request: { ...flags, yes: true }, roles: EVERY_ROLE, intent };
}

export function witnessJob(play: Play, role: string, empty: boolean): Job {
  const isChild = (team: string) => DELEGATIONS.some(({ name, parent }) => name === team && parent === role);
  const emptied = () => [
    ...heldBy(play, role),
    ...copiesFrom(play, [role]),
    ...outOfReach(play, removedTeams(play).filter(isChild)),
  ];
  const intent = (): Intent => ({
    trust: `witness ${role}`,
    empties: empty,
    emptied: empty ? [role] : [],
    withdraws: empty,
    mayDrop: empty ? emptied() : overwritten(play, role),
    mayAdd: [...play.judge.uncoverable(), ...(empty ? [] : adopted(role))],
  });
  return { command: "witness", request: { role, empty, yes: true }, roles: [role], intent };
}

const edit = fc.oneof(
  fc.record({ bins: oneOf(0, 2, 4), succinct: chance(50) }),
  fc.record({ toggle: oneOf("docs", "docs", "nightly", "spare"), strand: chance(60) }),
  fc.record({ rekey: oneOf(...REKEYED), choice: oneOf("witness", "witness", "empty", "strand") }),
);

/** Edits the config, and gives the flags to apply it with. */
function editConfig({ world }: Play, { bins, succinct, toggle, strand, rekey, choice }): Flags {
  const { config } = world;
  const find = (role: string) => config.delegations.find(({ name }) => name === role);
  if (bins !== undefined)
    Object.assign(find("pkg"), { bins: bins || undefined, succinct: bins ? succinct : undefined });
  if (toggle) {
    const toggled = (one) => (find(toggle) ? [] : [structuredClone(one)]);
    config.delegations = world.delegations.flatMap((one) =>
      one.name === toggle ? toggled(one) : (find(one.name) ?? []),
    );
  }
  const rekeyed = rekey && find(rekey);
  if (rekeyed) rekeyed.keys = [keyRef(rekeyed.keys[0] === keyRef(rekey) ? `${rekey}-2` : rekey)];
  world.saveConfig();
  if (rekeyed) return choice === "strand" ? { strand: true } : { [choice]: [rekey] };
  return strand ? { strand } : {};
}

export const apply = stepKind({
  weight: 8,
  choices: { edit },
  async play(play, { edit }, conditions) {
    const before = structuredClone(play.world.config);
    const job = applyJob(play, editConfig(play, edit));
    const { error, outcome } = await play.run(job, conditions);
    if (!error || outcome === "killed") return;
    // An edit that stayed in the config would have every later `apply` refused too.
    Object.assign(play.world.config, before);
    play.world.saveConfig();
  },
});

export const rotate = stepKind({
  weight: 6,
  overtakes: true,
  choices: { role: oneOf(...TOP_ROLES, ...TEAMS, "pkg") },
  play(play, { role }, conditions) {
    const parent = TOP_ROLES.includes(role) ? "root" : role === "nightly" ? "app" : "targets";
    const intent = () => ({ trust: `rotate ${role}` });
    return play.run({ command: "rotate", request: { role, yes: true }, roles: [role, parent], intent }, conditions);
  },
});

export const dueJob: Job = {
  command: "rotate",
  request: { due: true, yes: true },
  roles: EVERY_ROLE,
  intent: () => ({ trust: "rotate due" }),
};

export const rotateDue = stepKind({
  weight: 2,
  overtakes: true,
  choices: {},
  play: (play, _, conditions) => play.run(dueJob, conditions),
});

/** The config is committed, and applied as the generated pipelines do. */
export const applyFromCommit = stepKind({
  weight: 1,
  choices: {},
  play(play, _, conditions) {
    git(play, "init", "--quiet");
    const job = applyJob(play, {});
    return play.run({ ...job, request: { ...job.request, from_commit: true } }, conditions);
  },
});

export const witness = stepKind({
  weight: 1,
  choices: { role: oneOf(...TEAMS), empty: chance(50) },
  play: (play, { role, empty }, conditions) => play.run(witnessJob(play, role, empty), conditions),
});
