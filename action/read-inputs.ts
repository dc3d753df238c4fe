import { getInput, setSecret } from "@actions/core";
import type * as z from "zod/mini";
import {
  type Field,
  fieldsOf,
  hasCode,
  LIMITS,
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
      `with.expect is empty: give a digest, or \`${ANY_CHANGE}\` to ${command} all that waits`,
    );
  }
  const input = await readInputs(commandSchemas[command]);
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
    values[field.name] =
      field.kind === "nested" || field.kind === "map" ? await readMap(field, given) : read(field, given);
  }
  return validate(schema, values, "with");
}

/** A value that is not of the field's kind is left as it is, for the schema to refuse. */
function read(field: Field, value: unknown, typed?: unknown): unknown {
  if (typeof value === "string") return fromText(field, value);
  if (!isMap(value) || !isMap(typed) || field.kind === "map") return value;
  // Root metadata written in place has numbers of its own.
  if (!field.fields) return typed;
  const members = Object.entries(value).map(([name, member]) => {
    const inner = field.fields?.find((one) => one.name === name);
    // This is what `toJSON` makes of a secret that is not set.
    if (member === "null" && typed[name] === null)
      throw new TufsealError("usage", `${field.name}.${name} is null: is its secret set?`);
    return [name, inner ? read(inner, member, typed[name]) : member];
  });
  return Object.fromEntries(members);
}

function fromText({ kind, secret }: Field, text: string): unknown {
  if (text !== "" && secret) setSecret(text);
  if (kind === "list") return text.split("\n").flatMap((line) => line.trim() || []);
  if (kind === "flag" && /^(true|false)$/i.test(text)) return text.toLowerCase() === "true";
  if (kind === "count" && /^\d+$/.test(text)) return Number(text);
  return text;
}

async function readMap(field: Field, text: string): Promise<unknown> {
  const value = await readYaml(field, text);
  if (isMap(value)) return value;
  const line = `${field.fields?.[0]?.name ?? "name"}: …`;
  throw new TufsealError(
    "usage",
    `with.${field.name} must be a map: write \`${field.name}: |\`, and \`${line}\` below it`,
  );
}

/** Scalars are read as text and then by the field's kind, so that `1.10` stays `1.10`. */
async function readYaml(field: Field, text: string): Promise<unknown> {
  const { parse, YAMLError } = await import("yaml");
  const options = { logLevel: "error", maxAliasCount: LIMITS.yamlAliases, merge: true } as const;
  try {
    return read(field, parse(text, { ...options, schema: "failsafe" }), parse(text, options));
  } catch (error) {
    if (error instanceof TufsealError) throw error;
    // The parser's own message quotes the text, which may hold a secret.
    const place = error instanceof YAMLError && error.linePos?.[0];
    const where = place ? ` at line ${place.line}, column ${place.col}` : "";
    throw new TufsealError("usage", `with.${field.name} is not valid YAML${where}: write one \`name: value\` a line`);
  }
}

const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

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
