// The tables in these pages are made from the definitions. After a change, `npx vitest run -u test/docs/reference` rewrites them.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { expect, test } from "vitest";
import { settingFlags } from "../../cli/flags.ts";
import { fieldsOf, inputSchemas } from "../../core/index.ts";
import { settingsSchema } from "../../core/schema/settings.ts";
import { PROJECT } from "../support/cli.ts";
import { commands } from "../support/cli-program.ts";
import { expectTables, fieldRows } from "../support/reference-tables.ts";

const code = (text?: string) => (text ? `\`${text}\`` : "");

function table(header: string[], rows: string[][]): string {
  const lines = [header, header.map(() => "---"), ...rows];
  return lines.map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`).join("\n");
}

/** An option that an earlier command has too, with the same meaning, is described there alone. */
function commandSection(name: string, command: Command, describedIn: Map<string, string>): string {
  const help = command.createHelp();
  const own = command.options.filter((option) => !option.helpGroupHeading?.startsWith("Settings"));
  const rows = command.registeredArguments.map((argument) => [code(help.argumentTerm(argument)), argument.description]);
  const repeated = new Map<string, string[]>();
  for (const { flags, long, description } of own) {
    const key = `${flags} ${description}`;
    const place = long?.startsWith("--dest-") ? "[the settings](settings.md) without `dest-`" : describedIn.get(key);
    if (place) repeated.set(place, [...(repeated.get(place) ?? []), code(long)]);
    else {
      rows.push([code(flags), description]);
      describedIn.set(key, `[${name}](#${name.replace(" ", "-")})`);
    }
  }
  const usage = `tufseal ${name} ${command.usage().replace("[options]", "").trim()}`.trim();
  const summary = command
    .description()
    .replace(/^./, (first) => first.toLowerCase())
    .replace(/\.?$/, ".");
  const others = [...repeated].map(([place, flags]) => `${flags.join(", ")} as in ${place}`).join("; ");
  return [
    `### ${name}`,
    `${code(usage)}: ${summary}`,
    rows.length > 0 && table(["option", "meaning"], rows),
    others && `Takes ${others}.`,
  ]
    .filter(Boolean)
    .join("\n\n");
}

const SECTIONS = {
  commands: () => {
    const describedIn = new Map<string, string>();
    return commands
      .filter(
        ({ name, command }) => !/^(help|client .*)$/.test(name) && (name === "client" || !command.commands.length),
      )
      .map(({ name, command }) => commandSection(name, command, describedIn))
      .join("\n\n");
  },
  operations: () => `${Object.keys(inputSchemas).map(code).join(", ")}.`,
  errors: () => {
    const union =
      /type ErrorCode =([\s\S]*?");\n/.exec(readFileSync(join(PROJECT, "core/errors.ts"), "utf8"))?.[1] ?? "";
    const members = [...union.matchAll(/(?:\/\*\* (.*) \*\/\s*)?\| "([\w-]+)"/g)];
    return table(
      ["code", "meaning"],
      members.map(([, meaning, name]) => [code(name), meaning]),
    );
  },
};

test.each([
  ["docs/reference/cli.md", ["commands", "errors"]],
  ["docs/reference/library.md", ["operations"]],
])("%s has its %s as they are defined", async (name, sections) => {
  const file = join(PROJECT, name);
  let page = readFileSync(file, "utf8");
  for (const title of sections) {
    const section = new RegExp(`(<!-- generated: ${title} -->\n)[^]*?(<!-- end -->)`);
    expect(page).toMatch(section);
    page = page.replace(section, (_, start, end) => `${start}${SECTIONS[title]()}\n${end}`);
  }
  await expect(page).toMatchFileSnapshot(file);
});

test("docs/reference/settings.md has every setting as it is defined", async () => {
  const rows = fieldRows(fieldsOf(settingsSchema)).map(([name, kind, description]) => {
    const { flag, variable } = settingFlags.find(({ path }) => code(path.join(".")) === name) ?? {};
    return [name, kind, code(flag) ?? "", code(variable) ?? "", description];
  });
  await expectTables("docs/reference/settings.md", { "Every setting": rows });
});
