import { isAlias, isMap, isScalar, isSeq, type Node, type Pair, type Scalar, visit } from "yaml";
import type * as z from "zod/mini";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { fromText, memberShape, type Shape, shapeOf } from "../../schema/shape.ts";
import type { Problem } from "../../schema/validate.ts";
import { parseDocument } from "./parse.ts";
import { QUOTE_HINT, type Wording, YamlText } from "./text.ts";

/** A value that is left out, as after `key:` in braces, has no node. */
type Value = Node | null;
type Entries = Map<string, Pair<Value, Value>>;

const PROBLEMS_SHOWN = 20;

/**
 * YAML that a user wrote. It reads values as a schema expects them, and knows where each one stands. The package's own
 * conversion would lose both, and takes quadratic time over aliases.
 */
export class YamlFile {
  readonly #source: YamlText;
  readonly #root: Value;
  readonly #aliases = new Map<Node, Node>();
  readonly #entries = new Map<Node, Entries>();
  #values = 0;

  constructor(text: string, wording: Wording) {
    this.#source = new YamlText(text, wording);
    this.#root = parseDocument(this.#source).contents;
    const anchors = new Map<string, Node>();
    visit(this.#root, {
      Value: (_, node) => void (node.anchor && anchors.set(node.anchor, node)),
      Alias: (_, alias) => {
        this.#aliases.set(
          alias,
          anchors.get(alias.source) ?? this.#fail(alias, `this * refers to no anchor; ${QUOTE_HINT}`),
        );
      },
    });
  }

  /**
   * Where the schema expects text, a scalar is its source text: `1.10` stays `1.10`. A field with no value is left out.
   * With `emptyIsText`, for text that a template filled in, it is empty text, and a written null stays null.
   */
  read(schema?: z.core.$ZodType, { emptyIsText = false } = {}): unknown {
    const read = (written: Value, shape: Shape, depth: number): unknown => {
      if (depth > LIMITS.jsonDepth) this.#source.tooDeep(startOf(written));
      const node = this.#resolve(written);
      // An alias repeats its text, so long text counts for more.
      this.#count(written, isScalar(node) ? 1 + (textOf(node).length >> 6) : 1);
      if (isSeq<Value>(node)) return node.items.map((item) => read(item, shapeOf(shape.item), depth + 1));
      if (emptyIsText && isScalar(node) && textOf(node) === "") return "";
      if (!isMap(node)) return isScalar(node) ? scalarValue(node, shape) : null;
      const members: Record<string, unknown> = {};
      for (const [name, entry] of this.#entriesOf(node, depth)) {
        // Keys that only hold anchors, as in Compose and GitLab files.
        if (depth === 0 && shape.members && /^(x-|\.)/.test(name)) continue;
        const value = read(entry.value, memberShape(shape, name), depth + 1);
        if (value !== null || emptyIsText || !Object.hasOwn(shape.members ?? {}, name)) members[name] = value;
      }
      return members;
    };
    return read(this.#root, shapeOf(schema), 0);
  }

  /** One error that gives each problem's line and column. */
  error(problems: readonly Problem[]): TufsealError {
    const lines = problems.slice(0, PROBLEMS_SHOWN).map(({ path, message }) => {
      const place = path.map((part) => (typeof part === "number" ? `[${part}]` : `.${shown(String(part))}`)).join("");
      return this.#source.describe(this.#find(path), `${place.replace(/^\./, "") || "the file"} ${message}`);
    });
    if (problems.length > PROBLEMS_SHOWN) lines.push(`and ${problems.length - PROBLEMS_SHOWN} more`);
    return new TufsealError("config", lines.join("\n"));
  }

  #resolve(node: Value): Value {
    return isAlias(node) ? (this.#aliases.get(node) as Node) : node;
  }

  /** A map's own entries, over those that `<<` merges in. */
  #entriesOf(node: Value, depth: number): Entries {
    if (!isMap<Value, Value>(node)) return this.#fail(node, "<< needs a map, or a list of maps");
    if (depth > LIMITS.jsonDepth) this.#source.tooDeep(startOf(node));
    const known = this.#entries.get(node);
    if (known) return known;
    const entries: Entries = new Map();
    const merged: Value[] = [];
    for (const pair of node.items) {
      const key = this.#resolve(pair.key);
      if (!isScalar(key)) return this.#fail(key ?? node, `a key must be text; ${QUOTE_HINT}`);
      const name = textOf(key);
      if (name === "__proto__") this.#fail(key, "__proto__ cannot be a key");
      if (entries.has(name)) this.#fail(key, `${shown(name)} is given twice: keep one`);
      if (name === "<<" && isPlain(key)) merged.push(this.#resolve(pair.value));
      else entries.set(name, pair);
    }
    for (const source of merged.flatMap((value) => (isSeq<Value>(value) ? value.items : [value]))) {
      const inherited = this.#entriesOf(this.#resolve(source), depth + 1);
      this.#count(source, 1 + inherited.size);
      for (const [name, entry] of inherited) if (!entries.has(name)) entries.set(name, entry);
    }
    this.#entries.set(node, entries);
    return entries;
  }

  /** The offset of the deepest part of a path that is in the file. */
  #find(path: readonly PropertyKey[]): number {
    let node = this.#resolve(this.#root);
    let offset = startOf(node);
    for (const part of path) {
      // A single value stands for a list of one.
      if (typeof part === "number" && !isSeq(node)) continue;
      const entry = isMap(node) ? this.#entriesOf(node, 0).get(String(part)) : undefined;
      const next = isSeq<Value>(node) ? node.items[Number(part)] : entry?.value;
      if (next === undefined) break;
      offset = startOf(entry?.key ?? next);
      node = this.#resolve(next);
    }
    return offset;
  }

  #count(node: Value, values: number): void {
    this.#values += values;
    if (this.#values <= LIMITS.yamlValues) return;
    this.#fail(node, `over the limit of ${LIMITS.yamlValues} values, once aliases are expanded`, "limit");
  }

  #fail(node: Value, problem: string, code?: "limit"): never {
    return this.#source.fail(startOf(node), problem, code);
  }
}

const startOf = (node: Value): number => node?.range?.[0] ?? 0;
const textOf = (node: Scalar): string => node.source ?? "";

/** Text with neither quotes nor a tag may stand for a number, a flag or nothing. */
const isPlain = (node: Scalar): boolean => node.type === "PLAIN" && !node.tag?.endsWith(":str");

function scalarValue(node: Scalar, shape: Shape): unknown {
  const text = textOf(node);
  if (isPlain(node) && node.value === null) return null;
  if (shape.flag && !shape.text && /^(yes|on|no|off)$/i.test(text)) return /^(yes|on)$/i.test(text);
  if (shape.text || shape.number || shape.flag || !isPlain(node)) return fromText(text, shape);
  if (shape.yaml11 && /^(y|yes|on|n|no|off)$/i.test(text)) return /^(y|yes|on)$/i.test(text);
  if (/^(true|false)$/i.test(text)) return /^t/i.test(text);
  // Where any value will do, a number that would be written back differently was meant as text.
  return /^-?[\d.]+$/.test(text) && String(Number(text)) === text ? Number(text) : text;
}

function shown(key: string): string {
  return /^[\w.-]{1,100}$/.test(key) ? key : JSON.stringify(key.slice(0, 100));
}
