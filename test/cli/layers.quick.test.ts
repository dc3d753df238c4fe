import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { expect, test } from "vitest";
import { PROJECT, workspace } from "../support/cli.ts";

const FORBIDDEN = [
  ["cli", 'import "../core/errors.ts";'],
  ["resource", 'import "../cli/output.ts";'],
  ["action", 'export const load = () => import("../core/keys/provider.ts");'],
  ["templates/github", 'import "../../core/config/load.ts";'],
  ["core", 'import "../templates/index.ts";'],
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

test("the linter refuses an import past a front door, and an engine that prints, exits or reads process.env", async () => {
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

/** Each imports only from itself and from those before it. The first stands for core's other loose files. */
const LAYERS =
  `* metadata schema net artifacts stores keys config report session.ts trust releases state downloads gate provenance history
  cosign roles commit pending publish upkeep request install notary operations guarded-host.ts engine.ts doctor index.ts library.ts`.split(
    /\s+/,
  );

function layerOf(file: string): number {
  const [first, ...rest] = file.split("/");
  return LAYERS.indexOf(rest.length > 0 || LAYERS.includes(first) ? first : "*");
}

test("no folder of the engine imports a later one", () => {
  const listed = readdirSync(join(PROJECT, "core"), { recursive: true }).map((file) => file.replaceAll("\\", "/"));
  const files = listed.filter((file) => file.endsWith(".ts"));
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  const imports = files.flatMap((file) =>
    [...readFileSync(join(PROJECT, "core", file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g)].map(
      ([, path]) => [file, posix.join(posix.dirname(file), path)],
    ),
  );
  expect(imports.length).toBeGreaterThan(files.length);
  expect(imports.filter(([from, to]) => layerOf(to) > layerOf(from))).toEqual([]);
});
