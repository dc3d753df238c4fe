// A step is plain data, so that a failing sequence can be shortened, printed and played again.
import fc from "fast-check";

/** How a step's job is run. Any job can meet any of these. */
export interface Conditions {
  /** It holds the snapshot and timestamp keys. Without them it parks its change. */
  online?: boolean;
  /** It holds the second key of the role that needs two. */
  approver?: boolean;
  /** It runs on the machine that keeps a cache. */
  cached?: boolean;
  /** It dies at this write to the store, counted from 0. */
  killedAt?: number;
  /** Its clock is ahead by this much. */
  clockDays?: number;
  /** This step happens after the job has read the repository, and before it writes. */
  overtakenBy?: Step;
}

export interface Step {
  kind: string;
  choices: object;
  conditions: Conditions;
}

/** How often a kind of step is drawn, and with what. */
export interface Draw<Choices = object> {
  weight: number;
  choices: { [Name in keyof Choices]: fc.Arbitrary<Choices[Name]> };
  /** It is one job, which can overtake another. */
  overtakes?: boolean;
  /** Every sequence starts with it, and it comes nowhere else. */
  isFirst?: boolean;
}

export const oneOf = <T>(...values: T[]) => fc.constantFrom(...values);
export const chance = (percent: number) => fc.nat(99).map((drawn) => drawn < percent);

/** Picks from a list that is known only when the step is played, counting from its end. */
export const place = fc.nat(11);
export const pick = <T>(list: readonly T[], at: number): T | undefined => list.at(-1 - (at % list.length));

/** Each seed has a mix of its own, since some faults need a rare step to come twice, or a common one to stay away. */
export function randomSteps(kinds: Record<string, Draw>, seed: number, count: number): Step[] {
  const factors = Object.fromEntries(Object.keys(kinds).map((kind) => [kind, oneOf(1, 3, 3, 9)]));
  const [[emphasis, online]] = fc.sample(fc.tuple(fc.record(factors), oneOf(40, 60, 80)), { seed, unbiased: true });
  const keys = fc.record({ online: chance(online), approver: chance(60), cached: chance(30) });
  const stepOf = (entries: [string, Draw][], conditions: fc.Arbitrary<Conditions>) =>
    fc.oneof(
      ...entries.map(([kind, { weight, choices }]) => ({
        weight: weight * emphasis[kind],
        arbitrary: fc.record({ kind: fc.constant(kind), choices: fc.record(choices), conditions }),
      })),
    );
  const overtaking = Object.entries(kinds).filter(([, { overtakes }]) => overtakes);
  const trouble = fc.oneof(
    { weight: 36, arbitrary: fc.constant({}) },
    { weight: 8, arbitrary: fc.record({ killedAt: oneOf(0, 1, 1, 2, 2, 3, 3, 4, 5, 6, 8) }) },
    { weight: 2, arbitrary: fc.record({ clockDays: oneOf(-400, -3, -3, 3, 400) }) },
    { weight: 4, arbitrary: fc.record({ overtakenBy: stepOf(overtaking, keys) }) },
  );
  const conditions = fc.tuple(keys, trouble).map((parts) => Object.assign({}, ...parts));
  const [kind, { choices }] = Object.entries(kinds).find(([, { isFirst }]) => isFirst);
  const later = stepOf(
    Object.entries(kinds).filter(([, { isFirst }]) => !isFirst),
    conditions,
  );
  // Neighbouring seeds give similar first draws, so the first step takes a later one.
  const first = fc.sample(fc.record(choices), { seed, numRuns: 3, unbiased: true })[2];
  return [{ kind, choices: first, conditions: {} }, ...fc.sample(later, { seed, numRuns: count, unbiased: true })];
}

/** Nothing keeps the job from doing what it is asked, if it has the keys. */
export const isUntroubled = ({ killedAt, clockDays, overtakenBy }: Conditions) =>
  killedAt === undefined && !clockDays && !overtakenBy;
