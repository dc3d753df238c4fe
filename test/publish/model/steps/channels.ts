// Promotion, forward and back.
import assert from "node:assert";
import { type Fact, releaseOf } from "../facts.ts";
import { hasInstallers } from "../installers.ts";
import { type Job, type Play, stepKind } from "../play.ts";
import {
  channelOf,
  copyOf,
  isVersionOne,
  PATHS,
  PROJECTS,
  type Project,
  publishedIn,
  releasesIn,
} from "../projects.ts";
import { chance, oneOf, pick, place } from "../step.ts";
import { isAboutPlainNames, known } from "./releases.ts";

/** No installer is run, so nothing is fetched from here. */
const URL = "http://127.0.0.1/repository";

export function promoteJob(
  play: Play,
  project: Project,
  release: string,
  flags: { roll_back?: boolean; semver?: string; installer?: boolean } = {},
): Job {
  const copies = (facts: Iterable<Fact>) =>
    publishedIn(project, facts)
      .filter((one) => releaseOf(one) === release)
      .map(copyOf);
  return {
    command: "promote",
    request: {
      release,
      paths: PATHS[project],
      to: `stable/${project}`,
      strip_version: project === "app",
      url: flags.installer === false ? undefined : URL,
      ...flags,
    },
    roles: ["stable"],
    intent: () => {
      const adds = copies([...play.judge.listed(), ...play.judge.lives[project].past.moved]);
      const mayDrop = known(play).filter((one) => one.startsWith(`stable/${project}/`) && !adds.includes(one));
      // The job may first publish a part of the release that was ready.
      const mayAdd = copies([...play.mayHaveMoved, ...play.judge.waiting.releases]);
      return { adds, mayAdd, mayDrop, promotes: true, rollsBack: flags.roll_back };
    },
  };
}

export const promote = stepKind({
  weight: 10,
  overtakes: true,
  choices: {
    at: place,
    project: oneOf(...PROJECTS),
    toPrevious: chance(25),
    rollBack: chance(25),
    confined: chance(10),
  },
  async play(play, { at, project = "pkg", toPrevious, rollBack, confined }, conditions) {
    const { judge } = play;
    const life = judge.lives[project];
    const listed = releasesIn(project, judge.listed());
    const returns = toPrevious && life.past.previous;
    const release = returns || pick([...listed], at);
    if (!release) return;
    const semver = confined && project === "app" ? "^1" : undefined;
    const roll_back = rollBack || !!returns || undefined;
    const installer = pick([true, undefined, true, undefined, false], play.jobs.length);
    const job = promoteJob(play, project, release, { roll_back, semver, installer });
    play.jobs.push({ ...job, again: () => promoteJob(play, project, release) });
    const isWhole =
      play.isQuiet(conditions) && listed.has(release) ? life.isWhole(release, judge.seen.live) : undefined;
    const hadInstallers = hasInstallers(judge.stored, project);
    const isQuiet = play.isQuiet(conditions);
    const { error, outcome } = await play.run(job, conditions);
    if (isQuiet && outcome === "published" && (installer !== undefined || hadInstallers))
      assert(hasInstallers(judge.stored, project) === (installer ?? true), "a channel's installers are not as asked");
    const isOutside = semver && !isVersionOne(release);
    assert(error || !isOutside, `a channel has taken a version outside its range: ${release}`);
    assert(error || isWhole !== false, `a release that has lost a file is promoted: ${release}`);
    // The channel's own team may have revoked one of these files there.
    const isBanned = /"stable\/.* was revoked/.test(error?.message);
    if (!isWhole || !roll_back || isOutside || isBanned || isAboutPlainNames(play, error) || !conditions.online) return;
    const isForged = [...judge.seen.live].some((one) => one.startsWith("stable/") && !channelOf(one));
    assert(!error || isForged, `a channel cannot return to a whole release: ${error?.message}`);
  },
});
