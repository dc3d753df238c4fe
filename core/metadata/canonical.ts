import { createHash } from "node:crypto";
import { TufsealError } from "../errors.ts";
import type { Json } from "./json.ts";

const NEEDS_CARE = /["\\\ud800-\udfff]/;
const LONE_SURROGATE = /\p{Surrogate}/u;
const SURROGATE = /[\ud800-\udfff]/;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what a file must escape
const CONTROL = /[\u0000-\u001f]/g;

/** The text that signatures cover: sorted keys, no spaces, integers only, and only `\` and `"` escaped. */
export function canonical(value: Json): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    throw new TufsealError("malformed", `${value} cannot be signed: canonical JSON has exact integers only`);
  }
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  const members: string[] = [];
  for (const key of sortByCodePoint(Object.keys(value))) {
    const member = value[key];
    if (member !== undefined) members.push(`${quote(key)}:${canonical(member)}`);
  }
  return `{${members.join(",")}}`;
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

function quote(text: string): string {
  if (!NEEDS_CARE.test(text)) return `"${text}"`;
  if (LONE_SURROGATE.test(text)) throw new TufsealError("malformed", `${JSON.stringify(text)} is not valid Unicode`);
  return `"${text.replace(/["\\]/g, "\\$&")}"`;
}
