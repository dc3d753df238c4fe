import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import type { Field, FieldKind } from "../../core/index.ts";
import { PROJECT } from "./cli.ts";

export const KIND_NAMES: Record<FieldKind, string> = {
  text: "text",
  list: "list",
  flag: "boolean",
  count: "number",
  map: "map",
  nested: "map",
};

/** A row for each field, and for each field inside it. */
export function fieldRows(fields: Field[], prefix = ""): string[][] {
  return fields.flatMap(({ name, kind, description, fields: inner = [] }) => [
    [`\`${prefix}${name}\``, KIND_NAMES[kind], description],
    ...fieldRows(inner, `${prefix}${name}.`),
  ]);
}

/** Holds the rows of the first table below each heading to the given ones. `vitest -u` rewrites them. */
export async function expectTables(page: string, tables: Record<string, string[][]>) {
  const path = join(PROJECT, page);
  let text = readFileSync(path, "utf8");
  for (const [heading, rows] of Object.entries(tables)) {
    const start = text.indexOf(`# ${heading}\n`);
    if (start < 0) throw new Error(`${page} has no heading ${heading}`);
    const body = rows.map((row) => `| ${row.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`).join("");
    const table = /(\n\|[-| ]+\|\n)(\|.*\n)*/;
    if (!table.test(text.slice(start).split(/\n#+ /)[0])) throw new Error(`${page} has no table below ${heading}`);
    text = text.slice(0, start) + text.slice(start).replace(table, (_, rule) => rule + body);
  }
  await expect(text).toMatchFileSnapshot(path);
}

/** The page's YAML examples. */
export function yamlExamples(page: string) {
  return [...readFileSync(join(PROJECT, page), "utf8").matchAll(/^```yaml\n([\s\S]*?)^```$/gm)].map(([, text]) => text);
}
