import { existsSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { describe, expect, test } from "vitest";
import { PROJECT } from "../support/cli.ts";
import { commands, flagsOf } from "../support/cli-program.ts";
import { blocksOf, type Page, pages, proseOf } from "./pages.ts";

/** The command lines that a page shows, whether or not a test can run them. */
function commandLines(page: Page): string[] {
  const blocks = blocksOf(page).filter(({ language }) => ["sh", "bash", "console", "yaml"].includes(language));
  const lines = blocks.flatMap(({ code }) => code.replaceAll("\\\n", " ").split("\n"));
  const spans = [...proseOf(page).matchAll(/`([^`]+)`/g)].map(([, span]) => span);
  const call = /(?:^\s*(?:\$ |run: )?(?:\w+=\S+ )*|[|;&(] *)tufseal ([a-z][^|;&)#]*)/g;
  return [...lines, ...spans].flatMap((line) => [...line.matchAll(call)].map(([, rest]) => rest.trim()));
}

function mistakes(line: string): string[] {
  const words = line.replace(/'[^']*'|"[^"]*"/g, "VALUE").split(/\s+/);
  const named = commands.filter(({ name }) => `${words.join(" ")} `.startsWith(`${name} `));
  const last = named.at(-1)?.command;
  const misspeltMember = last?.commands.length && /^[a-z]+$/.test(words[1] ?? "");
  if (!last || misspeltMember) return [`tufseal ${line}: no such command`];
  const known = ["--help", ...named.flatMap(({ command }) => flagsOf(command))];
  const flags = words.flatMap((word) => /^\[?(--[a-z0-9-]+)/.exec(word)?.[1] ?? []);
  return flags.filter((flag) => !known.includes(flag)).map((flag) => `tufseal ${line}: no flag ${flag}`);
}

function anchorsOf(page: Page): string[] {
  const headings = [...proseOf(page).matchAll(/^#+ (.*)$/gm)];
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

function brokenLinks(page: Page): string[] {
  const links = [
    ...proseOf(page)
      .replace(/`[^`\n]*`/g, "")
      .matchAll(/\]\((?![a-z]+:)([^)]+)\)/g),
  ];
  return links
    .map(([, link]) => link)
    .filter((link) => {
      const [file, anchor] = link.split("#");
      const name = file ? normalize(join(dirname(page.name), file)) : page.name;
      const target = pages.find((other) => other.name === name);
      return !existsSync(join(PROJECT, name)) || (anchor && target && !anchorsOf(target).includes(anchor));
    });
}

describe.each(pages)("$name", (page) => {
  test("shows only commands and flags that exist", () => expect(commandLines(page).flatMap(mistakes)).toEqual([]));
  test("has no broken link", () => expect(brokenLinks(page)).toEqual([]));
});

test("the README links to every page", () => {
  const [readme, ...docs] = pages;
  expect(docs.map(({ name }) => name).filter((name) => !readme.text.includes(`](${name})`))).toEqual([]);
});

test("a wrong command, flag or link is noticed", () => {
  const text =
    "`tufseal sing x`, [a](gone.md), [b](cli.md#gone)\n```sh\ntufseal sign x \\\n --prefx y\ntufseal key make\n```\n";
  const page = { name: "docs/reference/example.md", text };
  expect(commandLines(page).flatMap(mistakes)).toHaveLength(3);
  expect(brokenLinks(page)).toEqual(["gone.md", "cli.md#gone"]);
});
