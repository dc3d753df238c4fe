import { getInput, setSecret } from "@actions/core";
import type * as z from "zod/mini";
import {
  type Field,
  fieldsOf,
  hasCode,
  inputSchemas,
  loadYaml,
  nearest,
  type Settings,
  TufsealError,
  validate,
} from "../core/index.ts";
import { ANY_CHANGE, allInputs, type Command, type CommandInput, commandSchemas, sharedSchema } from "./inputs.ts";

/** What the step's `with` asks for. */
export type Step = { [Name in Command]: { command: Name; input: CommandInput<Name> } }[Command] & {
  settings: Settings & { config?: string | false };
  token: string | undefined;
  pages: boolean | undefined;
};

export async function readStep(): Promise<Step> {
  const { command = "sign", config, github_token, pages, ...settings } = await readInputs(sharedSchema);
  refuseStrayInputs(command);
  // An earlier job's output can be empty, and must not then stand for every change.
  if ("expect" in commandSchemas[command].shape && process.env.INPUT_EXPECT?.trim() === "") {
    throw new TufsealError(
      "usage",
      `with.expect is empty: give a digest, or \`${ANY_CHANGE}\` to ${command} every pending change`,
    );
  }
  const input = await readInputs(commandSchemas[command]);
  refuseIgnored(command, input, pages);
  return {
    command,
    input,
    settings: { ...settings, config: config === "none" ? false : config },
    token: github_token,
    pages,
  } as Step;
}

/** A name may hold spaces and commas, so a list that was written on one line shows only when nothing has that name. */
export function withListHint(error: unknown, { input }: Step): unknown {
  if (!hasCode(error, "not-found")) return error;
  const isSuspect = (item: string) => /^\[|[ ,]/.test(item) && error.message.includes(item);
  const [name] = Object.entries(input).find(([, value]) => Array.isArray(value) && value.some(isSuspect)) ?? [];
  const hint = `Write with.${name} as \`${name}: |\` and one item a line, with no dashes, commas or brackets.`;
  return name ? new TufsealError(error.code, `${error.message}\n${hint}`) : error;
}

const isUnset = (name: string, value = "") => value === "" || (name === "expect" && value === ANY_CHANGE);

async function readInputs<T extends z.ZodMiniObject>(schema: T): Promise<z.output<T>> {
  const values: Record<string, unknown> = {};
  for (const field of fieldsOf(schema)) {
    const given = getInput(field.name);
    if (isUnset(field.name, given)) continue;
    const isYaml = field.kind === "nested" || field.kind === "map";
    values[field.name] = settled(field, isYaml ? await readMap(field, given) : given, field.name);
  }
  return validate(schema, values, "with");
}

/** Masks the secrets in a value, and splits its lists. What is not of its field's kind is left for the schema to refuse. */
function settled(field: Field, value: unknown, path: string): unknown {
  // This is what `toJSON` makes of a secret that is not set.
  if (value === null) throw new TufsealError("usage", `with.${path} is null: is its secret set?`);
  if (typeof value === "string") {
    if (value !== "" && field.secret) setSecret(value);
    return field.kind === "list" ? value.split("\n").flatMap((line) => line.trim() || []) : value;
  }
  if (!isMap(value) || !field.fields) return value;
  const members = Object.entries(value).map(([name, member]) => {
    const inner = field.fields?.find((one) => one.name === name);
    return [name, inner ? settled(inner, member, `${path}.${name}`) : member];
  });
  return Object.fromEntries(members);
}

/** By the config's rules, so that `1.10` stays `1.10`. */
async function readMap({ name, schema, fields }: Field, text: string): Promise<unknown> {
  const { YamlFile } = await loadYaml();
  const wording = (line: number, column: number, problem: string) =>
    `with.${name} is not valid YAML at line ${line}, column ${column}: ${problem}`;
  const value = new YamlFile(text, wording).read(schema, { emptyIsText: true });
  if (isMap(value)) return value;
  const line = `${fields?.[0]?.name ?? "name"}: …`;
  throw new TufsealError("usage", `with.${name} must be a map: write \`${name}: |\`, and \`${line}\` below it`);
}

const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const READING: Command[] = ["get", "sync", "verify", "resolve", "list", "status", "plan"];

/** The engine does the same for the inputs that are its own. */
function refuseIgnored(command: Command, input: Record<string, unknown>, pages: boolean | undefined): void {
  const refuse = (name: string, why: string): never => {
    throw new TufsealError("usage", `with.${name} has no effect ${why}. Leave it out`);
  };
  if (pages && READING.includes(command)) refuse("pages", `on ${command}, which publishes nothing`);
  const forRepository = input.base_config && Object.keys(inputSchemas.plan.shape).find((name) => input[name]);
  if (typeof forRepository === "string") refuse(forRepository, "with base_config, which compares two configs");
}

/** The runner only warns of an unknown input, and a dropped `expect` or `checksums` would sign what nobody checked. */
function refuseStrayInputs(command: Command): void {
  const inputs = allInputs();
  for (const [variable, value] of Object.entries(process.env)) {
    const name = variable.slice("INPUT_".length).toLowerCase();
    if (!variable.startsWith("INPUT_") || isUnset(name, value?.trim())) continue;
    const takers = inputs.get(name)?.map((use) => use.command ?? command);
    if (takers?.includes(command)) continue;
    if (takers) {
      const own = nearest(name, Object.keys(commandSchemas[command].shape), 1);
      const hint = own ? `: did you mean "${own}"?` : "";
      throw new TufsealError("usage", `with.${name} is not an input of ${command}, but of ${takers.join(", ")}${hint}`);
    }
    // A job may have `INPUT_` variables of its own, so only a near miss counts.
    const meant = nearest(name, [...inputs.keys()], name.length > 5 ? 2 : 1);
    if (meant) throw new TufsealError("usage", `with.${name} is not a known input: did you mean "${meant}"?`);
  }
}
