// `revoke --since`: all that was signed in the last few steps.
import { bytesOf, type Fact, factsOf, releaseOf } from "../facts.ts";
import { TEAMS } from "../layout.ts";
import { type Job, stepKind } from "../play.ts";
import { channelOf, copyOf, PROJECTS, publishedIn } from "../projects.ts";
import { chance, oneOf } from "../step.ts";
import type { Stored } from "../store.ts";
import { MINUTE } from "../world.ts";
import { known } from "./releases.ts";

/** The log records neither a mode nor a field. */
const signingOf = (one: Fact) => `${bytesOf(one)} ${releaseOf(one)}`;
const signingsIn = ({ roles }: Stored) =>
  new Set(
    [...roles.values()].flatMap(({ targets }) =>
      Object.keys(targets).flatMap((name) => factsOf(name, targets[name]).map(signingOf)),
    ),
  );

export const revokeSince = stepKind({
  weight: 3,
  choices: { steps: oneOf(1, 2, 4, 8), rollBack: chance(40) },
  async play(play, { steps, rollBack }, conditions) {
    const { world, judge } = play;
    const since = world.now - (steps * 5 + 1) * MINUTE;
    const moments = judge.history.filter(({ liveUntil }) => liveUntil >= since);
    // Otherwise the model does not know what the store held when the window began.
    const isWhole = moments.every(({ stored }, at) => {
      return at === 0 || stored.snapshot["x-tufseal"].previous?.version === moments[at - 1].stored.snapshot.version;
    });
    const hasStart = moments[0] && (judge.history.length > moments.length || moments[0].stored.snapshot.version === 1);
    const hasTrueTimes = play.recoveries === 0 && !play.log.some((line) => line.includes('"clockDays"'));
    const isKnown = isWhole && hasStart && hasTrueTimes && play.isQuiet(conditions);
    const states = moments.map(({ stored }) => signingsIn(stored));
    const isOlder = (one: Fact) => !channelOf(one) && states.every((listed) => listed.has(signingOf(one)));
    const isNewer = (one: Fact) => !channelOf(one) && !states[0].has(signingOf(one));
    const job: Job = {
      command: "revoke",
      request: {
        since: new Date(since).toISOString(),
        reason: `stolen ${world.now}`,
        roll_back: rollBack || undefined,
        yes: true,
      },
      roles: TEAMS,
      intent: () => {
        const originals = PROJECTS.flatMap((project) => publishedIn(project, [...known(play), ...play.mayHaveMoved]));
        return {
          revokes: isKnown && conditions.approver ? judge.listed().filter(isNewer) : [],
          mayDrop: known(play).filter((one) => !isKnown || !isOlder(one)),
          mayAdd: [...judge.listed(), ...(rollBack ? originals.map(copyOf) : [])],
          withdraws: true,
        };
      },
    };
    await play.run(job, conditions);
  },
});
