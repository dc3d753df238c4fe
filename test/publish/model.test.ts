// Random sequences of every kind of write, and of what goes wrong around them. python-tuf judges each job.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sampling } from "../support/fuzz.ts";
import { type Clients, startClients } from "../support/python-clients.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { explain, playAll, shorten } from "./model/search.ts";
import { SEQUENCES } from "./model/sequences.ts";
import { randomSteps } from "./model/step.ts";
import { STEP_KINDS } from "./model/steps/index.ts";
import { SCRATCH } from "./model/world.ts";

const STEPS = 100;
const { seed, numRuns } = sampling(6);
const seeds = Array.from({ length: numRuns }, (_, run) => seed + run);

describe.skipIf(!pythonTuf.available)("no sequence of jobs breaks an invariant", () => {
  const counts: Record<string, number> = {};
  const count = (what: string) => {
    counts[what] = (counts[what] ?? 0) + 1;
  };
  let clients: Clients;
  beforeAll(() => {
    clients = startClients(SCRATCH);
  });
  afterAll(() => {
    clients.stop();
    if (process.env.TUFSEAL_TEST_SCALE) console.table(Object.fromEntries(Object.entries(counts).sort()));
  });

  test.each(Object.entries(SEQUENCES))("%s", { timeout: 120_000 }, async (_, steps) => {
    const failure = await playAll(clients, steps);
    if (failure) expect.fail(explain(failure));
  });

  test.each(seeds)("seed %i", { timeout: 600_000 }, async (one) => {
    const failure = await playAll(clients, randomSteps(STEP_KINDS, one, STEPS), count);
    if (failure) expect.fail(explain(await shorten(clients, failure)));
  });
});
