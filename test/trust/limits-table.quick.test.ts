import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { LIMITS } from "../../core/limits.ts";
import { PROJECT } from "../support/cli.ts";

test("the docs' table of limits gives the limits in force", () => {
  const page = readFileSync(`${PROJECT}/docs/reference/trust.md`, "utf8");
  const rows = [...page.matchAll(/\| ([\d,]+)( KiB| MiB| years)? \| `(\w+)` \|$/gm)];
  const scale = { " KiB": 2 ** 10, " MiB": 2 ** 20, " years": 365 * 86_400 };
  const stated = rows.map(([, value, unit, name]) => [name, Number(value.replaceAll(",", "")) * (scale[unit] ?? 1)]);
  // The table in docs/reference/config.md, which is generated, has these.
  const shared = Object.entries(LIMITS).filter(([name]) => !/^(yaml|path)/.test(name));
  expect(Object.fromEntries(stated)).toEqual(Object.fromEntries(shared));
});
