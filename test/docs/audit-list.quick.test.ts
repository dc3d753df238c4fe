import { readFileSync } from "node:fs";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";
import { PROJECT } from "../support/cli.ts";

test("the files in which the architecture says that trust is decided have at most 2,500 lines", () => {
  const page = readFileSync(join(PROJECT, "docs/architecture.md"), "utf8");
  const [table] = /^\| decision \|.*?\n\n/ms.exec(page);
  const listed = [...table.matchAll(/`(.+?)`/g)].map(([, pattern]) =>
    globSync(pattern, { cwd: join(PROJECT, "core"), absolute: true }),
  );
  expect(listed.length).toBeGreaterThan(10);
  expect(listed).not.toContainEqual([]);
  const lines = listed.flat().flatMap((file) => readFileSync(file, "utf8").match(/\n/g));
  expect(lines.length).toBeLessThanOrEqual(2500);
});
