import { createHash } from "node:crypto";
import { TufsealError } from "../errors.ts";
import type { Json, JsonObject } from "../json.ts";

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const LONE_SURROGATE = /\p{Surrogate}/u;
const SURROGATE = /[\ud800-\udfff]/;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what a file must escape
const CONTROL = /[\u0000-\u001f]/g;

/** The text that signatures cover: sorted keys, no spaces, integers only, and only `\` and `"` escaped. */
export function canonical(value: Json): string {
  return canonicalBytes(value).toString();
}

export function canonicalBytes(value: Json): Buffer {
  const writer = new Writer();
  writer.value(value);
  return writer.bytes.subarray(0, writer.length);
}

/** Canonical text made valid JSON: control characters are raw in what is signed, and escaped in a file. */
export function escapeControls(text: string): string {
  return text.replace(CONTROL, (character) => JSON.stringify(character).slice(1, -1));
}

/** JSON text for any value, big integers included. */
export function toJsonText(value: Json): string {
  return escapeControls(canonical(value));
}

/** `sort()` alone orders by UTF-16 unit, which puts emoji before U+E000 to U+FFFF. May sort `names` in place. */
export function sortByCodePoint(names: string[]): string[] {
  if (isSurelySorted(names)) return names;
  if (!names.some((name) => SURROGATE.test(name))) return names.sort();
  return names
    .map((name) => ({ name, bytes: Buffer.from(name) }))
    .sort((a, b) => Buffer.compare(a.bytes, b.bytes))
    .map(({ name }) => name);
}

export function sha256(data: Uint8Array | string): string {
  return createHash("sha256").update(data).digest("hex");
}

export function sameJson(a: Json | undefined, b: Json | undefined): boolean {
  return a === b || (a !== undefined && b !== undefined && canonical(a) === canonical(b));
}

/** Most maps have a few keys, whose first letters are in order. That is far cheaper to see than to sort them. */
function isSurelySorted(names: readonly string[]): boolean {
  for (let at = 1; at < names.length; at++) {
    const first = (names[at] as string).charCodeAt(0);
    if (!((names[at - 1] as string).charCodeAt(0) < first && first < 0x80)) return false;
  }
  return true;
}

function quoted(text: string): string {
  if (LONE_SURROGATE.test(text)) throw new TufsealError("malformed", `${JSON.stringify(text)} is not valid Unicode`);
  return `"${text.replace(/["\\]/g, "\\$&")}"`;
}

/** Writes bytes directly: joining the text of a large role leaves millions of strings to the garbage collector. */
class Writer {
  bytes = Buffer.allocUnsafe(256);
  length = 0;

  value(value: Json): void {
    if (typeof value === "string") this.string(value);
    else if (Array.isArray(value)) this.array(value);
    else if (typeof value === "object" && value !== null) this.object(value);
    else if (typeof value !== "number" || Number.isSafeInteger(value)) this.text(String(value));
    else throw new TufsealError("malformed", `${value} cannot be signed: canonical JSON has exact integers only`);
  }

  private array(items: Json[]): void {
    this.mark("[");
    const start = this.length;
    for (const item of items) {
      if (this.length > start) this.mark(",");
      this.value(item);
    }
    this.mark("]");
  }

  private object(members: JsonObject): void {
    this.mark("{");
    const start = this.length;
    for (const key of sortByCodePoint(Object.keys(members))) {
      const member = members[key];
      if (member === undefined) continue;
      if (this.length > start) this.mark(",");
      this.string(key);
      this.mark(":");
      this.value(member);
    }
    this.mark("}");
  }

  /** Copies while it checks, since most text is ASCII with nothing to escape. */
  private string(text: string): void {
    this.reserve(text.length + 2);
    const { bytes } = this;
    let end = this.length;
    bytes[end++] = QUOTE;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code >= 0x80 || code === QUOTE || code === BACKSLASH) {
        this.text(quoted(text));
        return;
      }
      bytes[end++] = code;
    }
    bytes[end++] = QUOTE;
    this.length = end;
  }

  private mark(character: string): void {
    this.reserve(1);
    this.bytes[this.length++] = character.charCodeAt(0);
  }

  private text(text: string): void {
    this.reserve(3 * text.length);
    this.length += this.bytes.write(text, this.length);
  }

  private reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.length + count));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}
