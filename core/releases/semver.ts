import Range from "semver/classes/range.js";
import compareBuild from "semver/functions/compare-build.js";
import validRange from "semver/ranges/valid.js";
import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { NameOrder } from "./releases.ts";

/** The releases whose names are versions in the range, ordered by version. */
export function semverOrder(text: string): NameOrder {
  if (text.trim() === "" || validRange(text) === null) {
    const examples = `such as "^2", ">=1.4 <2" or "*"`;
    throw new TufsealError("usage", `semver must be a range of versions, ${examples}, and not ${quoteName(text)}`);
  }
  const range = new Range(text);
  return { includes: (release) => range.test(release), compare: compareBuild };
}
