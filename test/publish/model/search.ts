// Plays a sequence from a new repository to a mended one, and shortens a sequence that fails.
import type { Clients } from "../../support/python-clients.ts";
import { Play } from "./play.ts";
import type { Step } from "./step.ts";
import { STEP_KINDS } from "./steps/index.ts";
import { finalCheck } from "./steps/mend.ts";

export interface Failure {
  error: Error;
  /** Up to the step that failed. */
  steps: Step[];
  log: string[];
}

export async function playAll(
  clients: Clients,
  steps: Step[],
  count = (_: string) => {},
): Promise<Failure | undefined> {
  const play = new Play(clients, STEP_KINDS, count, steps[0]?.kind === "begin" ? steps[0].choices : {});
  let played = 0;
  try {
    await play.start();
    while (played < steps.length) await play.step(steps[played++]);
    await finalCheck(play);
    return undefined;
  } catch (error) {
    return { error, steps: steps.slice(0, played), log: play.log };
  } finally {
    play.world.remove();
  }
}

/** An invariant's message starts with its name. */
export const invariantOf = ({ error }: Failure) => error.message.split(":")[0];

/** Leaves out ever shorter stretches, for as long as the same invariant fails. */
export async function shorten(clients: Clients, first: Failure): Promise<Failure> {
  let failure = first;
  for (let size = Math.ceil(first.steps.length / 2); size >= 1; size = size === 1 ? 0 : Math.ceil(size / 2)) {
    for (let at = 0; at < failure.steps.length; ) {
      const shorter = await playAll(clients, failure.steps.toSpliced(at, size));
      if (shorter && invariantOf(shorter) === invariantOf(first)) failure = shorter;
      else at += size;
    }
  }
  return failure;
}

export function explain({ error, steps, log }: Failure): string {
  const cause = error.name === "AssertionError" ? error.message : error.stack;
  return [cause, "", ...log, "", `steps: ${JSON.stringify(steps)}`].join("\n");
}
