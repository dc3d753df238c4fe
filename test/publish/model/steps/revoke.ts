// Revocation, what its result claims, and what consumers are then told.
import assert from "node:assert";
import { type RevokeResult, statusPage } from "../../../../core/index.ts";
import { bytesFor, bytesOf, contentOf, type Fact, nameOf, plainReleaseOf, releaseOf, traitsOf } from "../facts.ts";
import { signersOf, TEAMS } from "../layout.ts";
import { type Job, type Play, stepKind } from "../play.ts";
import { channelOf, copyOf, heldIn, originalOf, PATHS, PROJECTS, projectOf, publishedIn } from "../projects.ts";
import { isImage } from "../registry.ts";
import { chance, oneOf, pick, place } from "../step.ts";
import { known } from "./releases.ts";

export function revokeJob(
  play: Play,
  chosen: Fact,
  wholeRelease: boolean,
  roles: readonly string[],
  rollBack = false,
): Job {
  const partOf = wholeRelease ? plainReleaseOf : nameOf;
  const matches = (one: Fact) => partOf(one) === partOf(chosen);
  const isCopyOfIt = (one: Fact) => !!channelOf(one) && matches(originalOf(one));
  const what = wholeRelease ? { release: plainReleaseOf(chosen) } : { targets: [nameOf(chosen)] };
  return {
    command: "revoke",
    request: { ...what, reason: `fault ${play.jobs.length}`, roll_back: rollBack || undefined },
    roles,
    intent: () => {
      const originals = PROJECTS.flatMap((project) => publishedIn(project, [...known(play), ...play.mayHaveMoved]));
      return {
        revokes: play.judge.listed().filter(matches),
        bansBytes: !wholeRelease,
        revokesRelease: wholeRelease,
        release: what.release,
        withdraws: true,
        mayDrop: known(play).filter((one) => matches(one) || isCopyOfIt(one) || (rollBack && channelOf(one))),
        mayAdd: [
          // An earlier release of the name, in a later role, may come to light.
          ...(wholeRelease ? known(play).filter((one) => !matches(one)) : []),
          ...(rollBack ? originals.filter((one) => !matches(one)).map(copyOf) : []),
        ],
      };
    },
  };
}

export const revoke = stepKind({
  weight: 13,
  overtakes: true,
  choices: {
    at: place,
    among: oneOf("all", "all", "all", "all", "promoted", "promoted", "pruned"),
    wholeRelease: chance(55),
    everyKey: chance(70),
    rollBack: chance(40),
    read: oneOf("name", "bytes", "release", "channel", "status"),
  },
  async play(play, { at, among, wholeRelease, everyKey, rollBack, read }, conditions) {
    const { judge } = play;
    const pruned = Object.values(judge.lives).flatMap(({ had, past }) =>
      [...had].filter((one) => past.gone.has(releaseOf(one))),
    );
    const promoted = [...judge.seen.live].filter(channelOf).map(originalOf);
    const chosen = pick({ pruned, promoted }[among] ?? [], at) ?? pick([...new Set(known(play))], at);
    if (!chosen) return;
    const isGone = pruned.includes(chosen);
    const roles = everyKey ? TEAMS : [pick(signersOf(nameOf(chosen)), at)];
    const job = revokeJob(play, chosen, wholeRelease || isGone, roles, rollBack);
    play.jobs.push({ ...job, again: () => revokeJob(play, chosen, wholeRelease || isGone, roles, !rollBack) });
    const isQuiet = play.isQuiet(conditions);
    const before = judge.seen.live;
    const returns = PROJECTS.map((project) => {
      const life = judge.lives[project];
      const { previous } = life.past;
      return { project, previous, isWhole: previous && life.isWhole(previous, before) };
    });
    const { outcome, result, error } = await play.run(job, conditions);
    if (!isQuiet) return;
    assert(!isGone || error?.code !== "not-found", `a pruned release cannot be revoked: ${error?.message}`);
    assert(outcome !== "unsupported", `a setting stops a revocation: ${error?.message}`);
    if (outcome !== "published") return;

    for (const name of result.revoked) {
      const served = [...judge.seen.live].find((one) => nameOf(one) === name);
      assert(!served, `what is reported as revoked is still served: ${served}`);
    }
    for (const { project, previous, isWhole } of returns) {
      const [from, to, channel] = [heldIn(project, before), heldIn(project, judge.seen.live), `stable/${project}/`];
      if (from === to) continue;
      const { emptied = [], rolledBack = [], problems } = result as RevokeResult;
      const isNamed = to
        ? rolledBack.some((one) => one.channel === channel && one.release === to)
        : emptied.includes(channel);
      assert(isNamed, `revoke does not say what became of a channel: ${channel} holds ${to}`);
      assert(
        !to || !previous || (to === previous && isWhole !== false),
        `a channel has returned to the wrong release: ${to}`,
      );
      assert(to || !rollBack || problems.length > 0, `revoke passes although it has not rolled back: ${channel}`);
    }
    if (!judge.expired) await checkTold(play, job, chosen, before, result, read);
  },
});

/** One way of asking for what has just been revoked. Each must give the time and the reason. */
async function checkTold(play: Play, job: Job, chosen: Fact, before: Set<Fact>, result: RevokeResult, read: string) {
  const { world, judge } = play;
  const { release, reason } = job.request as { release?: string; reason: string };
  const went = [...before].find((one) => result.revoked.includes(nameOf(one)) && !isImage(nameOf(one)));
  const project = projectOf(chosen);
  const isUnlisted = ![...judge.seen.live].some((one) => plainReleaseOf(one) === release);
  const isRecorded = !!project && result.roles.some(({ role }) => role.startsWith(project));
  const [channel] = result.emptied ?? [];
  const ask = async () => {
    const out = { skip_download: true };
    if (read === "channel" && channel) return world.run("get", { paths: [`${channel}*`], latest: true, ...out });
    if (release && isUnlisted && isRecorded && (read === "release" || !went))
      return world.run("get", { release, paths: PATHS[project], ...out });
    if (!went) return undefined;
    if (read === "status") return world.run("status", {});
    if (read !== "bytes") return world.run("get", { targets: [nameOf(went)], ...out });
    world.write(`downloads/${nameOf(went)}`, bytesFor(contentOf(went)));
    const [, prefix, base] = /^(.*)\/(.*)$/.exec(nameOf(went));
    const hasTwin = [...judge.seen.live].some(
      (one) => one.startsWith(prefix) && `${bytesOf(one)} `.includes(`/${base} ${traitsOf(contentOf(went)).label} `),
    );
    return hasTwin ? undefined : world.run("verify", { files: [`downloads/${nameOf(went)}`], prefix });
  };
  const answer = await ask();
  if (!answer) return;
  const notices = answer.error?.revoked ?? answer.result?.revocations ?? [];
  const isTold = notices.some((one) => one.reason === reason && (result.corrected || Date.parse(one.at) === world.now));
  // Those are the newest, and a fast clock's may fill the list.
  assert(
    isTold || notices.length >= 20,
    `consumers are not told of a revocation: by ${read}, ${answer.error?.message}`,
  );
  const page = isTold && answer.result?.revocations && statusPage(answer.result);
  assert(!page || page.includes(reason), `the status page does not list a revocation: ${reason}`);
}
