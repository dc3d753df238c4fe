import { execFileSync, spawnSync } from "node:child_process";
import { relative } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { findFiles, listFiles } from "../../core/artifacts/find.ts";
import { TufsealError } from "../../core/errors.ts";
import { workspace } from "../support/cli.ts";
import { sampling } from "../support/fuzz.ts";

const PARTS = Array.from({ length: 12 }, (_, at) => `part-${at + 1}.bin`);

function folderWith(...files: string[]) {
  const ws = workspace();
  for (const file of files) ws.write(file, file);
  const names = async (pattern: string, exclude: string[] = []) =>
    (await findFiles([pattern], { cwd: ws.dir, exclude })).map(({ name }) => name);
  return { ws, names };
}

test("a range stands for each of its numbers, and each of those files must be there", async () => {
  const { names } = folderWith(...PARTS.map((name) => `dist/${name}`));
  expect(await names("dist/part-{1..12}.bin")).toEqual([...PARTS].sort());
  expect(await names("dist", ["part-{2..12}.bin"])).toEqual(["part-1.bin"]);
  await expect(names("dist/part-{1..13}.bin")).rejects.toThrow('also stands for "dist/part-13.bin"');
  await expect(names("dist/part-{1..999999999}.bin")).rejects.toThrow("choices: use *");
});

test("parentheses stand for themselves, with or without backslashes", async () => {
  const { names } = folderWith("dist/Setup (x64) 1.0.exe", "dist/Setup x64.exe");
  for (const pattern of ["dist/Setup (x64)*.exe", "dist/Setup \\(x64\\)*.exe", "dist/*(x64)*"]) {
    expect(await names(pattern)).toEqual(["Setup (x64) 1.0.exe"]);
    expect(await names("dist", [pattern])).toEqual(["Setup x64.exe"]);
  }
  await expect(names("dist/!(*.map)")).rejects.toThrow("Parentheses stand for themselves");
});

/** macOS ships a bash that is older than `globstar`. */
const hasGlobstar = spawnSync("bash", ["-O", "globstar", "-c", ":"]).status === 0;

test.runIf(hasGlobstar)("a pattern selects the files that bash does, or is refused", async () => {
  const bases = ["a", "b", "ab", ".a", "1", "2", "10", "01", "A", "a.b", "a,b", "(a)", "a b", "]", "-", "!", "é", "+"];
  const { ws } = folderWith(
    ...["", "d/", "d/d/", ".d/", "d/.d/", "e/"].flatMap((folder) => bases.map((base) => folder + base)),
  );
  const token = fc.constantFrom(
    ...[
      "*",
      "*",
      "*",
      "?",
      "a",
      "b",
      "d",
      "1",
      ".",
      ",",
      "-",
      "!",
      "+",
      "^",
      "[",
      "]",
      "{",
      "}",
      "\\(",
      "\\)",
      "\\ ",
      "é",
    ],
    ...["[ab]", "[!a]", "[^a]", "[a-d]", "[]a]", "[a-]", "[.]", "[[:digit:]]", "[![:alpha:]]", "[[:upper:]1]", "[d-a]"],
    ...["{a,b}", "{,.}", "{1..10}", "{01..02}", "{a..e..3}", "{a,{b,d/*}}", "{*,?}", "{a}", "**"],
  );
  const level = fc.oneof(
    fc.constantFrom("**", "*", "d", ".", ".*", "{d,e}", "{d,**}"),
    fc.array(token, { minLength: 1, maxLength: 3 }).map((tokens) => tokens.join("")),
  );
  const patterns = fc
    .sample(fc.array(level, { minLength: 1, maxLength: 4 }), sampling(1500, 1))
    .map((levels) => `./${levels.join("/")}`)
    // The others are plain paths, or could leave the workspace.
    .filter((pattern) => /[*?[{]/.test(pattern) && !/(\.|\{,\.\}){2}(?!\w)/.test(pattern));
  const script = patterns.map((pattern) => `for f in ${pattern}; do [ -f "$f" ] && printf '%s\\t' "$f"; done; echo`);
  const env = { PATH: process.env.PATH, LC_ALL: "C.UTF-8" };
  const lines = execFileSync("bash", ["-O", "globstar"], { cwd: ws.dir, env, input: script.join("\n") })
    .toString()
    .split("\n");

  const sorted = (paths: string[]) => [...new Set(paths.map((path) => relative(ws.dir, ws.path(path))))].sort();
  let selecting = 0;
  for (const [at, pattern] of patterns.entries()) {
    const wanted = sorted(lines[at].split("\t").filter(Boolean));
    const found = await listFiles([pattern], { cwd: ws.dir }).catch((error) => {
      if (!(error instanceof TufsealError)) throw error;
      return error.message.startsWith("no file matches") ? [] : undefined;
    });
    if (found) expect(sorted(found.map(({ file }) => relative(ws.dir, file))), pattern).toEqual(wanted);
    if (found?.length) selecting++;
  }
  expect(selecting).toBeGreaterThan(patterns.length / 10);
});
