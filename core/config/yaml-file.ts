import { type Alias, isAlias, isMap, isScalar, isSeq, Lexer, type Node, parseDocument, type Scalar } from "yaml";
import type * as z from "zod/mini";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Problem } from "../schema/validate.ts";
import { type Shape, shapeOf } from "./shape.ts";

type Entries = Map<string, { key: Scalar; value: unknown }>;

const FLAGS = /^(?:(true|yes|on)|false|no|off)$/i;
const PROBLEMS_SHOWN = 20;
const QUOTE_HINT = "text that starts with one of * & ! { [ @ ` % or holds a colon and a space needs quotes";

/** A YAML file that a user wrote. It reads values as a schema expects them, and knows where each one stands. */
export class YamlFile {
  readonly #name: string;
  readonly #text: string;
  readonly #root: unknown;
  readonly #aliases = new Map<Alias, Node>();
  readonly #entries = new Map<Node, Entries>();
  #values = 0;

  constructor(name: string, text: string) {
    this.#name = name;
    this.#text = text;
    this.#limitTokens();
    const document = parseDocument(text, { prettyErrors: false, uniqueKeys: false, schema: "core" });
    const [error] = [...document.errors, ...document.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED")];
    if (error?.code === "MULTIPLE_DOCS") this.#fail(error.pos[0], "a second YAML document starts here: keep one");
    if (error?.code === "TAB_AS_INDENT") this.#fail(error.pos[0], "indent with spaces, not with tabs");
    if (error?.code === "RESOURCE_EXHAUSTION") this.#tooDeep(error.pos[0]);
    // The parser quotes what it could not read, which may be a secret.
    if (error) this.#fail(error.pos[0], `not valid YAML (${error.message.replace(/(: |").*/s, "")}); ${QUOTE_HINT}`);
    this.#root = document.contents;
    this.#link(this.#root, new Map(), 0);
  }

  /** Where the schema expects text, a scalar is its source text: `1.10` stays `1.10`. An empty value is left out. */
  read(schema?: z.core.$ZodType): unknown {
    return this.#read(this.#root, shapeOf(schema), 0);
  }

  /** One error that gives each problem's line and column. */
  error(problems: readonly Problem[]): TufsealError {
    const lines = problems.slice(0, PROBLEMS_SHOWN).map(({ path, message }) => {
      const place = path.map((part) => (typeof part === "number" ? `[${part}]` : `.${shown(String(part))}`)).join("");
      return `${this.#position(this.#find(path))}: ${place.replace(/^\./, "") || "the file"} ${message}`;
    });
    if (problems.length > PROBLEMS_SHOWN) lines.push(`and ${problems.length - PROBLEMS_SHOWN} more`);
    return new TufsealError("config", lines.join("\n"));
  }

  /** The parser needs far more memory than the text does, so a large text is measured first. */
  #limitTokens(): void {
    if (this.#text.length <= LIMITS.yamlTokens) return;
    let tokens = 0;
    for (const _ of new Lexer().lex(this.#text)) {
      if (++tokens > LIMITS.yamlTokens) this.#fail(0, `over the limit of ${LIMITS.yamlTokens} YAML tokens`, "limit");
    }
  }

  /** Ties each alias to the latest anchor of its name. */
  #link(node: unknown, anchors: Map<string, Node>, depth: number): void {
    if (depth > LIMITS.jsonDepth) this.#tooDeep(startOf(node));
    if (isAlias(node)) {
      const target = anchors.get(node.source);
      if (!target) this.#fail(startOf(node), `this * refers to no anchor; ${QUOTE_HINT}`);
      this.#aliases.set(node, target);
      if (this.#aliases.size <= LIMITS.yamlAliases) return;
      this.#fail(startOf(node), `over the limit of ${LIMITS.yamlAliases} aliases`, "limit");
    }
    if (!isScalar(node) && !isMap(node) && !isSeq(node)) return;
    if (node.anchor) anchors.set(node.anchor, node);
    if (isScalar(node)) return;
    const children = isMap(node) ? node.items.flatMap(({ key, value }) => [key, value]) : node.items;
    for (const child of children) this.#link(child, anchors, depth + 1);
  }

  #resolve(node: unknown): unknown {
    return isAlias(node) ? this.#aliases.get(node) : node;
  }

  #read(written: unknown, shape: Shape, depth: number): unknown {
    if (depth > LIMITS.jsonDepth) this.#tooDeep(startOf(written));
    this.#count(written, 1);
    const node = this.#resolve(written);
    if (isScalar(node)) {
      // An alias repeats its text, so long text counts for more.
      this.#count(written, (node.source?.length ?? 0) >> 6);
      return scalarValue(node, shape);
    }
    if (isSeq(node)) return node.items.map((item) => this.#read(item, shapeOf(shape.item), depth + 1));
    if (!isMap(node)) return null;
    const members: [string, unknown][] = [];
    for (const [name, entry] of this.#entriesOf(node, depth)) {
      const schema = shape.members && Object.hasOwn(shape.members, name) ? shape.members[name] : shape.value;
      // Keys that only hold anchors, as in Compose and GitLab files.
      if (depth === 0 && shape.members && /^(x-|\.)/.test(name)) continue;
      const value = this.#read(entry.value, shapeOf(schema), depth + 1);
      if (value !== null || !shape.members || !schema) members.push([name, value]);
    }
    return Object.fromEntries(members);
  }

  /** A map's own entries, over those that `<<` merges in. */
  #entriesOf(node: unknown, depth: number): Entries {
    if (!isMap(node)) this.#fail(startOf(node), "<< needs a map, or a list of maps");
    if (depth > LIMITS.jsonDepth) this.#tooDeep(startOf(node));
    const known = this.#entries.get(node);
    if (known) return known;
    const entries: Entries = new Map();
    const own = new Set<string>();
    for (const pair of node.items) {
      const key = this.#resolve(pair.key);
      if (!isScalar(key)) this.#fail(startOf(key), `a key must be text; ${QUOTE_HINT}`);
      const name = key.source ?? "";
      if (name === "__proto__") this.#fail(startOf(key), "__proto__ cannot be a key");
      if (name === "<<" && key.type === "PLAIN") {
        const merged = this.#resolve(pair.value);
        for (const source of isSeq(merged) ? merged.items : [merged]) {
          const inherited = this.#entriesOf(this.#resolve(source), depth + 1);
          this.#count(source, inherited.size);
          for (const [other, entry] of inherited) if (!entries.has(other)) entries.set(other, entry);
        }
        continue;
      }
      if (own.has(name)) this.#fail(startOf(key), `${shown(name)} is given twice: keep one`);
      own.add(name);
      entries.set(name, { key, value: pair.value });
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
      const next = isSeq(node) ? node.items[Number(part)] : entry?.value;
      if (!entry && !next) break;
      offset = startOf(entry?.key ?? next);
      node = this.#resolve(next);
    }
    return offset;
  }

  #count(node: unknown, values: number): void {
    this.#values += values;
    if (this.#values <= LIMITS.yamlValues) return;
    this.#fail(startOf(node), `over the limit of ${LIMITS.yamlValues} values, once aliases are expanded`, "limit");
  }

  #tooDeep(offset: number): never {
    this.#fail(offset, `nested over ${LIMITS.jsonDepth} deep, or an alias is inside its own anchor`, "limit");
  }

  #position(offset: number): string {
    const lines = this.#text.slice(0, offset).split("\n");
    return `${this.#name}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
  }

  #fail(offset: number, message: string, code: "config" | "limit" = "config"): never {
    throw new TufsealError(code, `${this.#position(offset)}: ${message}`);
  }
}

function scalarValue({ value, source = "" }: Scalar, shape: Shape): unknown {
  if (value === null) return null;
  if (shape.text) return source;
  if (shape.number) return /^\d+$/.test(source) ? Number(source) : source;
  const flag = shape.flag ? FLAGS.exec(source) : null;
  if (flag) return flag[1] !== undefined;
  // Where any value will do, a number that would be written back differently was meant as text.
  if (typeof value === "number") return String(value) === source ? value : source;
  return typeof value === "boolean" ? value : source;
}

function startOf(node: unknown): number {
  return (node as Node | null | undefined)?.range?.[0] ?? 0;
}

function shown(key: string): string {
  return /^[\w.-]{1,100}$/.test(key) ? key : JSON.stringify(key.slice(0, 100));
}
