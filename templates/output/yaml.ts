import { Document, type Node, Pair, Scalar, type SchemaOptions, YAMLMap, YAMLSeq } from "yaml";

// The yaml package writes the text. This file chooses styles that read the same in YAML 1.1, which Concourse uses,
// and in 1.2.

export type Fields = Record<string, unknown>;

/** Readers disagree on what is a number, a date or a flag, so only text that none could mistake goes unquoted. */
const PLAIN = /^(?:[A-Za-z$(/]|\.\.?\/|\.[A-Za-z])[ -~]*$/;
const NOT_PLAIN = /^(?:y|n|yes|no|on|off|true|false|null|\.inf|\.nan|e[-+]?\d+|\.e.*)$/i;
const LOOSE_SPACE = /^\s|\n\s*\n$|[ \t]\n|[ \t]$/;
/** What YAML forbids in a file, or 1.1 takes for a line break. */
const UNPRINTABLE = /[^\t\n\P{Cc}]|[\p{Cs}\u2028\u2029\ufeff\ufffe\uffff]/u;
/** Those of them that the package leaves as they are, even between quotes. */
const UNESCAPED = /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;
const WORD = /^[\w./*@:+-]+$/;
const SHORT_LIST = 80;
/** Each value is tried against every tag, and a generated file has thousands, so these are only the tags that it needs. */
const SCHEMA: SchemaOptions = { schema: "failsafe", customTags: ["null", "bool", "int", "floatNaN", "float"] };
const LAYOUT = {
  directives: false,
  lineWidth: 0,
  singleQuote: false,
  doubleQuotedAsJSON: true,
  flowCollectionPadding: false,
};

export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A whole file, with a blank line between its sections and between its jobs. Undefined members are left out. */
export function yamlDocument(document: Fields): string {
  const sections = mapOf(document);
  spaceOut(sections);
  for (const { key, value } of sections.items) {
    // GitHub's `on` is a boolean in YAML 1.1, but nobody quotes it there.
    if (key.value === "on") key.type = Scalar.PLAIN;
    if (key.value === "jobs") spaceOut(value);
  }
  return written(sections);
}

/** A map as the text of an Action's input. */
export function yamlText(fields: Fields): string {
  return written(mapOf(fields));
}

function written(contents: Node): string {
  const text = new Document(contents, SCHEMA).toString(LAYOUT);
  return text.replace(UNESCAPED, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function spaceOut(collection: Node | null): void {
  if (!(collection instanceof YAMLMap || collection instanceof YAMLSeq) || collection.flow) return;
  for (const item of collection.items.slice(1)) (item instanceof Pair ? item.key : item).spaceBefore = true;
}

function nodeOf(value: unknown): Node {
  if (typeof value === "string") return textOf(value, fitsBlock(value) ? Scalar.BLOCK_LITERAL : lineStyle(value));
  if (Array.isArray(value)) return listOf(value);
  return isFields(value) ? mapOf(value) : new Scalar(value);
}

function mapOf(fields: Fields): YAMLMap<Scalar<string>, Node> {
  const map = new YAMLMap<Scalar<string>, Node>();
  for (const [key, value] of Object.entries(fields)) {
    if (value !== undefined) map.items.push(new Pair(textOf(key, lineStyle(key)), nodeOf(value)));
  }
  return map;
}

function listOf(items: unknown[]): YAMLSeq<Node> {
  const list = new YAMLSeq<Node>();
  if (items.every(isWord) && `[${items.join(", ")}]`.length <= SHORT_LIST) {
    list.flow = true;
    // Between brackets, some 1.1 readers end unquoted text at a colon.
    list.items = items.map((word) => textOf(word, word.includes(":") ? Scalar.QUOTE_DOUBLE : lineStyle(word)));
  } else {
    list.items = items.map(nodeOf);
  }
  return list;
}

function textOf(text: string, style: Scalar.Type): Scalar<string> {
  const scalar = new Scalar(text);
  scalar.type = style;
  return scalar;
}

function isWord(value: unknown): value is string {
  return typeof value === "string" && WORD.test(value);
}

function fitsBlock(text: string): boolean {
  return text.includes("\n") && !LOOSE_SPACE.test(text) && !UNPRINTABLE.test(text);
}

/** The package still adds quotes where YAML's syntax needs them. */
function lineStyle(text: string): Scalar.Type {
  return PLAIN.test(text) && !NOT_PLAIN.test(text) ? Scalar.PLAIN : Scalar.QUOTE_DOUBLE;
}
