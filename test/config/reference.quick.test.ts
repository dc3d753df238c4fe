import { expect, test } from "vitest";
import { projectSettings } from "../../core/config/pipeline-schema.ts";
import {
  configSchema,
  consentSchema,
  DEFAULT_LIFETIMES,
  delegationSchema,
  supportedVersionSchema,
} from "../../core/config/schema.ts";
import { fieldsOf, LIMITS, settingsSchema } from "../../core/index.ts";
import { expectTables, fieldRows, yamlExamples } from "../support/reference-tables.ts";
import { parse } from "./sample.ts";

test("the manual's tables are the schema", async () => {
  const fields = new Map(fieldsOf(configSchema).map((field) => [field.name, field]));
  const rows = (...names) => fieldRows(names.map((name) => fields.get(name)));
  const settings = ["url", ...Object.keys(settingsSchema.shape)];
  const roles = ["roles", "delegations", "consent", "history", "supported_versions", "becomes_obsolete"];
  expect([...settings, ...roles, "defaults", "projects", "pipelines"].sort()).toEqual([...fields.keys()].sort());
  expect(fields.get("defaults").fields.map(({ name }) => name)).toEqual(Object.keys(projectSettings));
  const limit = (what, key, counted = "") => [what, LIMITS[key].toLocaleString("en"), counted];
  // The fields that every role has are described once.
  const topLevel = fields.get("roles").fields;
  const common = topLevel[0].fields.map(({ name }) => name);
  const own = (all) => all.filter(({ name }) => !common.includes(name));
  const lifetimes = Object.entries(DEFAULT_LIFETIMES).map(([role, lifetime]) => `${role} \`${lifetime}\``);
  await expectTables("docs/reference/config.md", {
    "Every role": fieldRows(topLevel[0].fields).map(([name, kind, meaning]) => [
      name,
      kind,
      name === "`expires`" ? meaning.replace(/Default: .*/, `Default: ${lifetimes.join(", ")}.`) : meaning,
    ]),
    Roles: [
      ...fieldRows([
        { ...fields.get("roles"), fields: topLevel.map((role) => ({ ...role, fields: own(role.fields) })) },
      ]),
      ...rows("delegations"),
      ...fieldRows(own(fieldsOf(delegationSchema)), "delegations[]."),
      ...rows("consent"),
      ...fieldRows(fieldsOf(consentSchema), "consent[]."),
      ...rows("history", "supported_versions"),
      ...fieldRows(fieldsOf(supportedVersionSchema), "supported_versions[]."),
      ...rows("becomes_obsolete"),
    ],
    Settings: rows("url"),
    Projects: fieldRows(fields.get("defaults").fields),
    Pipelines: rows("pipelines"),
    Limits: [
      limit("bytes", "textFileBytes", "in the config, and in each template"),
      limit("YAML tokens", "yamlTokens", "words, spaces and punctuation; a project has about 70"),
      limit("aliases", "yamlAliases", "as written"),
      limit("values", "yamlValues", "once aliases are expanded"),
      limit("nesting", "jsonDepth", "maps and lists inside one another"),
      limit("delegations", "delegations", "without their bins"),
      limit("`bins`", "bins", "for each role"),
      limit("`depth`", "pathDepth", "levels of a name"),
      limit("choices", "pathChoices", "that one path's braces stand for"),
      limit("patterns", "pathPatterns", "in all delegations together"),
    ],
  });
});

test("the manual's examples are valid configs", async () => {
  const examples = [...yamlExamples("docs/reference/config.md"), ...yamlExamples("docs/reference/pipelines.md")];
  expect(examples).toHaveLength(3);
  for (const example of examples) await parse(example);
});
