import fc from "fast-check";

const awkward = fc.constantFrom(...'"\\/\n\t\0\x7fn: aé\u2028\ue000\uffff😀\u{10000}');
const text = fc.oneof(
  fc.string({ unit: awkward, maxLength: 4 }),
  fc.string({ unit: "binary", maxLength: 4 }),
  fc.constantFrom("__proto__", "constructor", "toJSON", "signed", "10", "9", "-1", "e\u0301"),
);

const escaped = (value: string) =>
  `"${value.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)}"`;
const spelt = fc
  .tuple(text, fc.nat(3))
  .map(([value, way]) => ({ value, text: way ? JSON.stringify(value) : escaped(value) }));
const space = fc.constantFrom("", "", "", " ", "\r\n\t");

/** The text of any value that TUF's JSON allows, spelt in any way that JSON allows. */
export const jsonText: fc.Arbitrary<string> = fc.letrec<{ value: string }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(
      fc.constantFrom("null", "true", "false", "-0", "9007199254740991", "9007199254740993"),
      fc.oneof(fc.integer(), fc.bigInt()).map(String),
      spelt.map(({ text }) => text),
    ),
    fc.tuple(fc.array(tie("value"), { maxLength: 3 }), space).map(([items, gap]) => `[${gap}${items.join(`,${gap}`)}]`),
    fc
      .tuple(fc.uniqueArray(fc.tuple(spelt, tie("value")), { selector: ([key]) => key.value, maxLength: 5 }), space)
      .map(([members, gap]) => `{${members.map(([key, value]) => `${key.text}${gap}:${value}`)}${gap}}`),
  ),
})).value;
