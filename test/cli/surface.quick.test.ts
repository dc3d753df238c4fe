// What users' scripts, configs and pipelines rely on. `npx vitest run -u test/cli/surface` records an addition.
// A removal fails even then: it takes a new major version, and deleting the line from surface.txt by hand.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { EXIT } from "../../cli/exit.ts";
import { settingFlags } from "../../cli/flags.ts";
import { type Field, fieldsOf, inputSchemas } from "../../core/index.ts";
import * as library from "../../core/library.ts";
import { getParamsSchema, operationSchemas, putParamsSchema } from "../../resource/params.ts";
import { sourceSchema } from "../../resource/source.ts";
import { configJsonSchema } from "../../templates/index.ts";
import { PROJECT } from "../support/cli.ts";
import { commands, flagsOf } from "../support/cli-program.ts";

const schema = await configJsonSchema();
const RECORD = join(PROJECT, "test/cli/surface.txt");
const read = (name: string) => readFileSync(join(PROJECT, name), "utf8");
const each = (kind: string, names: string[]) => names.map((name) => `${kind} ${name}`);

function fieldNames(fields: Field[]): string[] {
  return fields.flatMap(({ name, fields: inner = [] }) => [name, ...fieldNames(inner).map((one) => `${name}.${one}`)]);
}
const namesIn = (schema) => fieldNames(fieldsOf(schema));

function configKeys(node, whole): string[] {
  if (node.$ref)
    return configKeys(
      whole.$defs?.[node.$ref.split("/").at(-1)] ?? whole.definitions[node.$ref.split("/").at(-1)],
      whole,
    );
  const alternatives = [node.anyOf, node.oneOf, node.allOf, node.items].flat().filter(Boolean);
  const own = Object.entries(node.properties ?? {}).flatMap(([name, inner]) => [
    name,
    ...configKeys(inner, whole).map((key) => `${name}.${key}`),
  ]);
  return [...own, ...alternatives.flatMap((inner) => configKeys(inner, whole))];
}

function surface(): string[] {
  const shared = flagsOf(commands.find(({ name }) => name === "plan").command).filter((flag) =>
    commands.every(
      ({ name, command }) =>
        /^(help|client|completion)/.test(name) || command.commands.length || flagsOf(command).includes(flag),
    ),
  );
  const action = parse(read("action.yml"));

  return [
    ...each("export", Object.keys(library)),
    ...each(
      "result type",
      [...read("core/results.ts").matchAll(/^export interface (\w+)/gm)].map(([, name]) => name),
    ),
    ...Object.entries(inputSchemas).flatMap(([name, input]) => each(`operation ${name}`, ["", ...namesIn(input)])),
    ...commands.flatMap(({ name, command }) =>
      each(`command ${name}`, ["", ...flagsOf(command).filter((flag) => !shared.includes(flag))]),
    ),
    ...each("shared flag", shared),
    ...each(
      "environment",
      settingFlags.flatMap(({ variable }) => variable ?? []),
    ),
    ...each(
      "exit code",
      Object.entries(EXIT).map(([meaning, code]) => `${code} ${meaning}`),
    ),
    ...each(
      "error code",
      [...read("core/errors.ts").matchAll(/^ {2}\| "([\w-]+)"/gm)].map(([, code]) => code),
    ),
    ...each("config key", configKeys(schema, schema)),
    ...each("resource source", namesIn(sourceSchema)),
    ...each("resource get", namesIn(getParamsSchema)),
    ...each("resource put", namesIn(putParamsSchema)),
    ...Object.entries(operationSchemas).flatMap(([name, fields]) => each(`resource put ${name}`, namesIn(fields))),
    ...each("action input", Object.keys(action.inputs)),
    ...each("action output", Object.keys(action.outputs)),
  ].map((line) => line.trim());
}

test("nothing is removed from the public surface, and every addition is recorded", async () => {
  const current = new Set(surface());
  const recorded = existsSync(RECORD) ? readFileSync(RECORD, "utf8").trimEnd().split("\n") : [];
  expect(
    recorded.filter((line) => !current.has(line)),
    "removed",
  ).toEqual([]);
  await expect(`${[...current].sort().join("\n")}\n`).toMatchFileSnapshot(RECORD);
});
