import { join } from "node:path";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { ANY_CHANGE, allInputs, COMMANDS, commandSchemas } from "../../action/inputs.ts";
import { OUTPUTS } from "../../action/outputs.ts";
import { fieldsOf, inputSchemas } from "../../core/index.ts";
import { settingsSchema } from "../../core/schema/settings.ts";
import { PROJECT } from "../support/cli.ts";
import { expectTables, KIND_NAMES, yamlExamples } from "../support/reference-tables.ts";

/** An input can mean something else to each command. */
const inputs = [...allInputs()].map(([name, uses]) => {
  const meanings = [...new Set(uses.map(({ field }) => field.description))].map((description) => {
    const commands = uses.filter(({ field, command }) => command && field.description === description);
    return commands.length ? `(${commands.map(({ command }) => command).join(", ")}) ${description}` : description;
  });
  return { name, meanings, kind: [...new Set(uses.map(({ field }) => KIND_NAMES[field.kind]))].join(" or ") };
});

test("action.yml is the schemas", async () => {
  // Any other default would reach the commands that do not take it, and override the config.
  const defaults = { expect: { default: ANY_CHANGE }, github_token: { default: `\${{ github.token }}` } };
  const forms = { list: " One a line.", map: " As YAML text." };
  const definition = {
    name: "tufseal",
    description: "Sign releases with keys held in Vault, and publish them as a standard TUF repository.",
    branding: { icon: "shield", color: "blue" },
    runs: { using: "node24", main: "action/index.mjs" },
    inputs: Object.fromEntries(
      inputs.map(({ name, meanings, kind }) => [
        name,
        { description: meanings.join("\n") + (forms[kind] ?? ""), ...defaults[name] },
      ]),
    ),
    outputs: Object.fromEntries(Object.entries(OUTPUTS).map(([name, description]) => [name, { description }])),
  };
  const note = "# Made from action/inputs.ts and action/outputs.ts by `npx vitest run -u test/action/reference`.\n";
  await expect(note + stringify(definition, { lineWidth: 0 })).toMatchFileSnapshot(join(PROJECT, "action.yml"));
});

test("the manual's tables are the schemas", async () => {
  const code = (name: string) => `\`${name}\``;
  const ownInputs = (command) => fieldsOf(commandSchemas[command]).map(({ name }) => code(name));
  // The engine's fields are described in docs/reference/cli.md, and the settings in docs/reference/settings.md.
  const isActionsOwn = ({ field, command }) =>
    field.description !==
    fieldsOf(command ? inputSchemas[command] : settingsSchema).find(({ name }) => name === field.name)?.description;
  await expectTables("docs/reference/github.md", {
    Commands: COMMANDS.map((command) => [`[${code(command)}](cli.md#${command})`, ownInputs(command).join(", ")]),
    Inputs: inputs
      .filter(({ name }) => allInputs().get(name).some(isActionsOwn))
      .map(({ name, kind, meanings }) => [code(name), kind, meanings.join("<br>")]),
    Outputs: Object.entries(OUTPUTS).map(([name, description]) => [code(name), description]),
  });
});

test("the manual's examples give each command only its own inputs", () => {
  const steps = yamlExamples("docs/reference/github.md")
    .map((text) => parse(text))
    .flatMap((example) => (example.jobs ? Object.values(example.jobs).flatMap(({ steps }) => steps) : example))
    .filter(({ uses }) => uses?.startsWith("example/tufseal"));
  expect(steps).toHaveLength(7);
  for (const { with: given } of steps) {
    const takes = (name) =>
      allInputs()
        .get(name)
        ?.some(({ command }) => !command || command === (given.command ?? "sign"));
    expect(Object.keys(given).filter((name) => !takes(name))).toEqual([]);
  }
});
