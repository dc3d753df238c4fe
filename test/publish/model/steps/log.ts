// A job that holds the history key alone, beside a second one. `refresh` and `recover` append as well.
import assert from "node:assert";
import { stepKind } from "../play.ts";
import { isUntroubled, oneOf } from "../step.ts";

export const append = stepKind({
  weight: 4,
  choices: { second: oneOf("none", "at once", "overtakes") },
  async play(play, { second }, conditions) {
    const { world, judge } = play;
    if (!world.start.log) return;
    const job = { command: "refresh", request: { within: "1s" }, roles: ["history"] } as const;
    const { killedAt, clockDays, overtakenBy } = conditions;
    const isAlone = second === "none" || killedAt !== undefined;
    let writes = 0;
    // The first write is the renewal's, and the second the log's.
    const overtake = async () => {
      if (++writes !== 2) return;
      if (overtakenBy) await play.step(overtakenBy);
      if (!isAlone && second === "overtakes") await play.attempt(job, {});
    };
    const others = !isAlone && !overtakenBy && second === "at once" ? [play.attempt(job, {})] : [];
    await Promise.all([play.attempt(job, { killedAt, clockDays }, overtake), ...others]);
    await judge.check({ killed: killedAt !== undefined });
    if (!isUntroubled(conditions) || !judge.isSound()) return;
    const saved = second === "none" ? {} : { checkpoint: `checkpoint-${play.recoveries}` };
    const { error, result } = await world.run("log", { verify: true, ...saved });
    assert(result?.log.unlogged === 0, `the log does not verify after an append: ${error?.message ?? "it lags"}`);
  },
});
