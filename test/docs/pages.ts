import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "../support/cli.ts";

export interface Page {
  /** Relative to the project. */
  name: string;
  text: string;
}

/** A fenced block, or a `<!-- setup: … -->` comment, which reads as the block "sh test". */
export interface Block {
  language: string;
  /** What follows the language on the fence's first line. */
  mark: string;
  code: string;
  line: number;
}

const manual = readdirSync(join(PROJECT, "docs"), { recursive: true, encoding: "utf8" });

export const pages: Page[] = ["README.md", "SECURITY.md", ...manual.map((name) => `docs/${name}`)]
  .filter((name) => name.endsWith(".md"))
  .map((name) => ({ name, text: readFileSync(join(PROJECT, name), "utf8") }));

const BLOCK = /^( *)```(\w*) *(.*)\n([\s\S]*?)^\1```|<!-- setup: ([\s\S]*?) -->/gm;

export function blocksOf({ text }: Page): Block[] {
  return [...text.matchAll(BLOCK)].map(({ 1: margin, 2: language, 3: mark, 4: code, 5: setup, index }) => {
    const line = text.slice(0, index).split("\n").length;
    if (setup !== undefined) return { language: "sh", mark: "test", code: setup, line };
    return { language, mark: mark.trim(), code: code.replace(new RegExp(`^${margin}`, "gm"), ""), line };
  });
}

export function proseOf({ text }: Page): string {
  return text.replace(BLOCK, "");
}
