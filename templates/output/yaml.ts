// The yaml package writes a thousand pipelines in seconds, and this in milliseconds. What it writes reads the same in
// YAML 1.1, which Concourse uses, and in 1.2.

export type Fields = Record<string, unknown>;

const PLAIN = /^(?:[A-Za-z_$(/]|\.\.?\/|\.[A-Za-z_])[ -~]*$/;
const NOT_PLAIN = /: | #|[: ]$|^(?:y|n|yes|no|on|off|true|false|null|\.inf|\.nan|e[-+]?\d+|\.[_e].*|_.*)$/i;
const WORD = /^[\w./*@:+-]+$/;
/** What YAML forbids in a file, or takes for a line break. */
const UNPRINTABLE = /[^\n\P{Cc}]|[\p{Cs}\u2028\u2029\ufeff\ufffe\uffff]/gu;
const SHORT_LIST = 80;

export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A whole file, with a blank line between its sections. Undefined members are left out. */
export function yamlDocument(document: Fields): string {
  const sections = Object.entries(document).filter(([, value]) => value !== undefined);
  // GitHub's `on` is a boolean in YAML 1.1, but nobody quotes it there.
  return sections
    .map(
      ([key, value]) => `${key === "on" ? key : scalar(key)}:${member(value, "  ", key === "jobs" ? "\n\n" : "\n")}\n`,
    )
    .join("\n");
}

/** A map as the text of an Action's input. */
export function yamlText(fields: Fields): string {
  return `${block(fields, "", "\n")}\n`;
}

/** What follows a key's colon. */
function member(value: unknown, indent: string, between: string): string {
  const line = oneLine(value, indent);
  return line === undefined ? `\n${indent}${block(value, indent, between)}` : ` ${line}`;
}

function block(value: unknown, indent: string, between: string): string {
  const inner = `${indent}  `;
  const gap = between + indent;
  // Joining lines would copy the text again at every level.
  let text = "";
  if (Array.isArray(value)) {
    for (const item of value) text += `${text && gap}- ${oneLine(item, inner) ?? block(item, inner, "\n")}`;
  } else {
    for (const key of Object.keys(value as Fields)) {
      const one = (value as Fields)[key];
      if (one !== undefined) text += `${text && gap}${scalar(key)}:${member(one, inner, "\n")}`;
    }
  }
  return text;
}

/** A value that starts on its key's line. */
function oneLine(value: unknown, indent: string): string | undefined {
  if (typeof value === "string") return value.includes("\n") ? literal(value, indent) : scalar(value);
  if (isFields(value)) return Object.values(value).some((one) => one !== undefined) ? undefined : "{}";
  if (!Array.isArray(value)) return String(value);
  if (!value.every((item) => typeof item === "string" && WORD.test(item))) return undefined;
  const list = `[${value.map((item) => (item.includes(":") ? quoted(item) : scalar(item))).join(", ")}]`;
  return list.length <= SHORT_LIST ? list : undefined;
}

function literal(text: string, indent: string): string {
  if (/^\s|\n\s*\n$|[ \t]\n|[ \t]$/.test(text) || text.replaceAll("\t", "").search(UNPRINTABLE) >= 0)
    return quoted(text);
  const lines = text.replace(/\n$/, "").split("\n");
  return `${text.endsWith("\n") ? "|" : "|-"}\n${lines.map((line) => line && indent + line).join("\n")}`;
}

function scalar(text: string): string {
  return PLAIN.test(text) && !NOT_PLAIN.test(text) ? text : quoted(text);
}

function quoted(text: string): string {
  return JSON.stringify(text).replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
