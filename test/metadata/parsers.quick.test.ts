import fc from "fast-check";
import { expect, test } from "vitest";
import { TufsealError } from "../../core/errors.ts";
import { canonical, toJsonText } from "../../core/metadata/canonical.ts";
import { readCanonicalFile } from "../../core/metadata/canonical-file.ts";
import { compileGlob } from "../../core/metadata/glob.ts";
import { parseJson } from "../../core/metadata/parse-json.ts";
import { sampling } from "../support/fuzz.ts";
import { jsonText } from "../support/simulator-json.ts";

const parse = (text) => parseJson(Buffer.from(text), "the file");
const SPLINTERS = [...'{}[]",:\\ 0-.eEtn\n\0\xff', "", "\\u", "\\ud800", "1.0", '"a":1,', '"signed":', "\\\\", "\\n"];

/** Valid text with up to three small edits, as bytes. */
const damaged = (valid) =>
  fc
    .tuple(valid, fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom(...SPLINTERS)), { maxLength: 3 }))
    .map(([text, edits]) =>
      edits.reduce((bytes, [place, cut, splinter]) => {
        const at = place % (bytes.length + 1);
        return Buffer.concat([bytes.subarray(0, at), Buffer.from(splinter, "latin1"), bytes.subarray(at + cut)]);
      }, Buffer.from(text)),
    );

function outcome(work) {
  try {
    return { value: work() };
  } catch (error) {
    return { error };
  }
}

test.each([
  ['{"a":1,"\\u0061":2}', /twice/],
  ['{"__proto__":1,"__proto__":2}', /twice/],
  ["1.0", /integer/],
  ["1e3", /integer/],
  ["01", /after the end/],
  ["[1,]", /value/],
  ['"a\nb"', /control/],
  ['"\\', /cut short/],
  ["\ufeff{}", /value/],
  ["", /value/],
  ["9".repeat(1001), /digits/],
])("%.30j is refused", (text, message) => {
  expect(() => parse(text)).toThrow(message);
});

test("canonical JSON orders by code point, keeps big integers, and escapes only quotes and backslashes", () => {
  const text = '{"😀":1,"\\uffff":9007199254740993,"9":"\\n\\"\\\\\\/","10":-0,"__proto__":[]}';
  expect(canonical(parse(text))).toBe('{"10":0,"9":"\n\\"\\\\/","__proto__":[],"\uffff":9007199254740993,"😀":1}');
});

test("half a surrogate pair has no canonical form", () => {
  expect(() => canonical(parse('"\\ud800"'))).toThrow(/Unicode/);
});

test("fuzz: the parser reads what JSON.parse reads, or refuses for a stated reason", () => {
  const rounded = (_, value) => (typeof value === "bigint" ? Number(value) : value);
  const agrees = (bytes) => {
    const ours = outcome(() => parse(bytes));
    const theirs = outcome(() => JSON.parse(bytes.toString()));
    if (!ours.error) return expect(JSON.stringify(ours.value, rounded)).toBe(JSON.stringify(theirs.value));
    expect(ours.error).toBeInstanceOf(TufsealError);
    if (!theirs.error) expect(ours.error.message).toMatch(/twice|not an integer|not UTF-8/);
  };
  fc.assert(
    fc.property(damaged(jsonText), (bytes) => void agrees(bytes)),
    sampling(3000),
  );
});

test("fuzz: the short way through a canonical file gives the strict parser's value and signed bytes", () => {
  const file = jsonText.map((text) => `{"signatures":[],"signed":${toJsonText(parse(text))}}`);
  const samples = fc.sample(damaged(file), sampling(4000)).filter((bytes) => readCanonicalFile(bytes));
  for (const bytes of samples) {
    const { json, message } = readCanonicalFile(bytes);
    expect(canonical(json)).toBe(canonical(parse(bytes)));
    expect(message.toString()).toBe(canonical(parse(bytes).signed));
  }
  expect(samples.length).toBeGreaterThan(200);
});

test.each([
  '{"signed":{"a":1,"a":2}}',
  '{"signed":{"b":1,"a":2}}',
  '{"signed":1,"signed":2}',
  '{"signed":1,"z":2}',
  '{"signed":"\\u0061"}',
  '{"signed":9007199254740993}',
  '{"signed":1} ',
])("%s does not take the short way", (text) => {
  expect(readCanonicalFile(Buffer.from(text))).toBeUndefined();
});

test("fuzz: stars and question marks match as the regular expression for them does", () => {
  const text = (units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  const agrees = (pattern, name) => {
    const expression = new RegExp(`^${pattern.replaceAll("?", "[^/]").replaceAll("*", "[^/]*")}$`, "u");
    return compileGlob(pattern)(name.split("/")) === expression.test(name);
  };
  fc.assert(fc.property(text("aa😀**?/"), text("aaa😀/"), agrees), sampling(5000));
});

test("patterns that would stall a backtracking matcher are answered", () => {
  expect(compileGlob(`${"*a".repeat(200)}b`)(["a".repeat(900)])).toBe(false);
  expect(compileGlob("[".repeat(200_000))(["["])).toBe(false);
});
