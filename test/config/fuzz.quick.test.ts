import fc from "fast-check";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { siteOf } from "../../templates/model/site.ts";
import { render } from "../../templates/render.ts";
import { example } from "../generate/example.ts";
import { sampling } from "../support/fuzz.ts";
import { parse } from "./sample.ts";

const RUNS = sampling(150, 8);

/** Anything but files or an error with a position is a fault. */
async function readsOrRefuses(text: string) {
  try {
    const { files } = await render(await siteOf(await parse(text), () => {}), "/out");
    for (const path of files.keys())
      expect(path).toMatch(/^\/out\/(concourse\/|github\/|rulesets\/|s3\/|steps\/|vault\/|tufseal\.schema)/);
  } catch (error) {
    if (error.name !== "TufsealError") throw error;
    expect(error.message).toMatch(/^\/trust\/tufseal\.yml:\d+:\d+: |root.json does not exist/);
  }
}

const text = stringify(example());
const piece = fc.constantFrom(
  ..."\n\t :-#&*!|>'\"[]{},?%@\0",
  "",
  "<<: ",
  "&a ",
  "*a",
  "!!set ",
  "!!binary ",
  "---\n",
  "? ",
);
const edit = fc.tuple(fc.nat(text.length), fc.nat(4), piece);
const mistyped = fc
  .array(edit, { minLength: 1, maxLength: 3 })
  .map((edits) => edits.reduce((so, [at, cut, put]) => so.slice(0, at) + put + so.slice(at + cut), text));

test("a config with typing mistakes is read or refused", () =>
  fc.assert(fc.asyncProperty(mistyped, readsOrRefuses), RUNS));

test("a config with any value in any place is read or refused", async () => {
  const placesOf = (value, place) => [
    place,
    ...(typeof value === "object" ? Object.keys(value).flatMap((key) => placesOf(value[key], [...place, key])) : []),
  ];
  const words = ["", ".", "..", "constructor", "toString", "targets", "app", "vault:a", "*", "{name}", "a/../..", "0d"];
  const value = fc.oneof(fc.constantFrom(...words, [], {}, null, 0), fc.jsonValue({ maxDepth: 2 }));
  const change = fc.tuple(fc.constantFrom(...placesOf(example(), []).slice(1)), value);
  const changed = change.map(([place, one]) => {
    const config = example();
    place.slice(0, -1).reduce((at, key) => at[key], config)[place.at(-1)] = one;
    return JSON.stringify(config);
  });
  await fc.assert(fc.asyncProperty(changed, readsOrRefuses), RUNS);
});
