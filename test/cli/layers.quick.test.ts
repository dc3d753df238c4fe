import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, workspace } from "../support/cli.ts";

const FORBIDDEN = [
  ["cli", 'import "../core/errors.ts";'],
  ["resource", 'import "../cli/output.ts";'],
  ["action", 'export const load = () => import("../core/keys/provider.ts");'],
  ["templates/github", 'import "../../core/config/load.ts";'],
  ["core", 'import "../templates/index.ts";'],
  ["core/trust", 'import "../publish/commit.ts";'],
  ["core/metadata", 'import "../trust/walk.ts";'],
  ["core/publish", 'import "../operations/sign.ts";'],
  ["core/keys", 'import "node:process";'],
  ["core/keys", "export const token = process.env.VAULT_TOKEN;"],
  ["core/trust", "export const all = { ...process.env };"],
  ["core/stores", 'console.warn("retrying");'],
  ["core/stores", 'process.stderr.write("retrying");'],
  ["core", "process.exit(1);"],
];

const ALLOWED = [
  ["cli", 'import "../core/index.ts";\nimport "../templates/index.ts";\nconsole.log(process.env.HOME);'],
  ["core/publish", 'import "../trust/walk.ts";\nimport "../metadata/json.ts";'],
  ["core/stores", "export const owner = process.pid;"],
];

test("the linter refuses an import against the layers, and an engine that prints, exits or reads process.env", async () => {
  const ws = workspace();
  for (const name of ["biome.json", ".gitignore", "scripts/quiet-engine.grit"]) {
    ws.write(name, readFileSync(join(PROJECT, name)));
  }
  const forbidden = FORBIDDEN.map(([folder, code], index) => ws.write(`${folder}/forbidden-${index}.ts`, code));
  for (const [index, [folder, code]] of ALLOWED.entries()) ws.write(`${folder}/allowed-${index}.ts`, code);

  const { stdout } = await ws.spawn([join(PROJECT, "node_modules/.bin/biome"), "lint", "--reporter=github"]).done;

  const refused = [...stdout.matchAll(/^::error title=(?:plugin|\S*noRestrictedImports),file=([^,]+)/gm)];
  expect(refused.map(([, file]) => ws.path(file)).sort()).toEqual(forbidden.sort());
});
