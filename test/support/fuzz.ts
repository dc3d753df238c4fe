import fc from "fast-check";
import { TufsealError } from "../../core/errors.ts";

/** Seeded, so that a failure repeats. TUFSEAL_TEST_SEED and TUFSEAL_TEST_SCALE search further. */
export function sampling(runs: number, seed = 1) {
  const { TUFSEAL_TEST_SEED = seed, TUFSEAL_TEST_SCALE = 1 } = process.env;
  return { seed: Number(TUFSEAL_TEST_SEED), numRuns: Math.ceil(runs * Number(TUFSEAL_TEST_SCALE)) };
}

/** Valid text with up to three small edits, each of which cuts a little and puts in one of the splinters. */
export function mistyped(valid: fc.Arbitrary<string>, splinters: string[]) {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom("", ...splinters)), { maxLength: 3 });
  return fc.tuple(valid, edits).map(([text, edits]) =>
    edits.reduce((edited, [place, cut, splinter]) => {
      const at = place % (edited.length + 1);
      return edited.slice(0, at) + splinter + edited.slice(at + cut);
    }, text),
  );
}

/** What a parser gives, or its refusal. Any other error is a crash, and is thrown. */
export function parsedOrRefused<T>(parse: () => T): { value?: T; refusal?: string } {
  try {
    return { value: parse() };
  } catch (error) {
    if (error instanceof TufsealError) return { refusal: error.message };
    throw error;
  }
}
