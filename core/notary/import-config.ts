import { isDeepStrictEqual } from "node:util";
import { isMap, isNode, isScalar, isSeq, parseDocument } from "yaml";
import { type Config, parseConfig } from "../config/load.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { ImportResult } from "../results.ts";

export type DelegationEntry = ImportResult["delegations"][number];

/** The config's text with entries added to `delegations`. Only text is inserted, so comments and layout stay. */
export async function withDelegations(file: string, text: string, entries: DelegationEntry[], comment: string) {
  const { written } = await parseConfig(file, text);
  const edited = entries.length > 0 ? insert(text, entries, comment) : text;
  let config: Config | undefined;
  let reason = "its layout is unusual";
  try {
    config = await parseConfig(file, edited);
  } catch (error) {
    if (!hasCode(error, "config")) throw error;
    reason = error.message;
  }
  const delegations = [...(written.delegations ?? []), ...entries];
  if (config && isDeepStrictEqual({ delegations: [], ...config.written }, { ...written, delegations })) {
    return { text: edited, config };
  }
  const lines = entries.map((entry) => `  - ${inline(entry)}`).join("\n");
  throw new TufsealError("config", `cannot add these delegations to ${file} (${reason}):\n${lines}`);
}

function insert(text: string, entries: DelegationEntry[], comment: string): string {
  const { contents } = parseDocument(text, { uniqueKeys: false });
  const pair = isMap(contents)
    ? contents.items.find(({ key }) => isScalar(key) && key.value === "delegations")
    : undefined;
  const splice = (at: number, added: string) => text.slice(0, at) + added + text.slice(at);
  const block = (indent: string) =>
    [`# ${comment}`, ...entries.flatMap(blockLines)].map((line) => `\n${indent}${line}`).join("");
  /** The end of the line on which the text before `offset` stops. */
  const lineEnd = (offset: number) => `${text}\n`.indexOf("\n", text.slice(0, offset).trimEnd().length);

  if (!pair) return `${text.trimEnd()}\n\ndelegations:${block("  ")}\n`;
  const list = pair.value;
  if (!isSeq(list)) return splice(lineEnd(pair.key.range[1]), block("  "));
  const last = list.items.at(-1);
  if (list.flow) {
    const added = entries.map(inline).join(", ");
    return isNode(last) ? splice(last.range[1], `, ${added}`) : splice(list.range[0] + 1, added);
  }
  const [start, end] = list.range;
  return splice(lineEnd(end), block(" ".repeat(start - text.lastIndexOf("\n", start) - 1)));
}

function fieldLines(entry: DelegationEntry): string[] {
  const show = (value: unknown): string =>
    Array.isArray(value) ? `[${value.map(show).join(", ")}]` : JSON.stringify(value);
  return Object.entries(entry).map(([name, value]) => `${name}: ${show(value)}`);
}

function blockLines(entry: DelegationEntry): string[] {
  return fieldLines(entry).map((line, index) => `${index === 0 ? "-" : " "} ${line}`);
}

function inline(entry: DelegationEntry): string {
  return `{ ${fieldLines(entry).join(", ")} }`;
}
