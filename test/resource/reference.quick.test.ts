import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { fieldsOf, inputSchemas, validate } from "../../core/index.ts";
import { settingsSchema } from "../../core/schema/settings.ts";
import { getParamsSchema, identitySchema, operationSchemas, putParamsSchema } from "../../resource/params.ts";
import { sourceSchema } from "../../resource/source.ts";
import { PROJECT } from "../support/cli.ts";
import { expectTables, fieldRows, yamlExamples } from "../support/reference-tables.ts";

const SHORT_FORMS = {
  publish: "the release's name",
  promote: "",
  revoke: "the targets' names",
  apply: "the config's path, or `true` with `config`",
  approve: "`true`, or a role",
  reject: "a role",
  rotate: "a role",
  refresh: "`true`",
  gc: "`true`",
  clone: "the store to copy to",
};

test("the manual's tables are the schemas", async () => {
  const names = (schema) =>
    fieldsOf(schema)
      .map(({ name }) => `\`${name}\``)
      .join(", ");
  // The engine's fields are described in docs/reference/cli.md, and the settings in docs/reference/settings.md.
  const operations = [
    ["[signing](cli.md#sign)", "", names(inputSchemas.sign)],
    ...Object.entries(operationSchemas).map(([name, schema]) => [
      `[\`${name}\`](cli.md#${name})`,
      SHORT_FORMS[name],
      names(schema),
    ]),
  ];
  const listed = { ...inputSchemas.sign.shape, ...operationSchemas, ...identitySchema.shape };
  const others = [
    ...fieldRows(fieldsOf(putParamsSchema).filter(({ name }) => !(name in listed))),
    ...fieldRows(fieldsOf(operationSchemas.approve).filter(({ name }) => !(name in inputSchemas.approve.shape))),
  ];
  expect(Object.keys(SHORT_FORMS)).toEqual(Object.keys(operationSchemas));
  expect(readFileSync(`${PROJECT}/docs/reference/concourse.md`, "utf8")).toContain(names(identitySchema));
  await expectTables("docs/reference/concourse.md", {
    "`source`": fieldRows(fieldsOf(sourceSchema).filter(({ name }) => !(name in settingsSchema.shape))),
    "`get`": fieldRows(fieldsOf(getParamsSchema)),
    "`put`": operations,
    "Other params": others,
  });
});

test("the manual's examples are valid requests", () => {
  const examples = yamlExamples("docs/reference/concourse.md").map((text) => parse(text));
  const sources = examples.flatMap(({ resources = [] }) => resources.filter(({ type }) => type === "tufseal"));
  const steps = examples.flatMap((example) => example.jobs?.flatMap(({ plan }) => plan) ?? example);
  expect([sources.length, steps.filter(({ put }) => put).length]).toEqual([3, 5]);
  for (const { source } of sources) validate(sourceSchema, source);
  for (const { put, params = {} } of steps) validate(put ? putParamsSchema : getParamsSchema, params);
});
