import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { LIMITS } from "../../core/limits.ts";
import { PROJECT } from "../support/cli.ts";

test("the docs' table of limits gives the limits in force", () => {
  const page = readFileSync(`${PROJECT}/docs/trust.md`, "utf8");
  const rows = [...page.matchAll(/\| ([\d,]+)( KiB| MiB)? \| `(\w+)` \|$/gm)];
  const scale = { " KiB": 2 ** 10, " MiB": 2 ** 20 };
  const stated = rows.map(([, value, unit, name]) => [name, Number(value.replaceAll(",", "")) * (scale[unit] ?? 1)]);
  expect(stated.length).toBeGreaterThan(10);
  expect(LIMITS).toMatchObject(Object.fromEntries(stated));
});
