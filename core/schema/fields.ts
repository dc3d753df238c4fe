import * as z from "zod/mini";
import { DURATION } from "../duration.ts";

/** How a front door spells a field: as a flag, an Action input or a table row. */
export type FieldKind = "text" | "list" | "flag" | "count" | "map" | "nested";

/** What the front doors must know of a field, beyond its type. */
export interface Traits {
  /** It gets no flag, logs mask it, and a mirror never sees it. */
  secret?: true;
  /** It is not secret, but is part of a log-in, so a mirror never sees it either. */
  withSecret?: true;
  /** The environment variable that gives it to the command. */
  variable?: string;
  /** The command's flag, if that is not the field's path with dashes. False for a field that the command lacks. */
  flag?: string | false;
  /** For a nested setting that repeats another's fields: their variables are `TUFSEAL_` and their path. */
  ownVariables?: true;
}

export interface Field extends Traits {
  name: string;
  kind: FieldKind;
  description: string;
  /** Checks a value of this field alone. */
  schema: z.ZodMiniType;
  /** The fields inside a nested setting. */
  fields?: Field[];
}

const definitions = new WeakMap<z.core.$ZodType, Omit<Field, "name">>();

/** An optional, documented field. */
export function field<T extends z.ZodMiniType>(
  kind: FieldKind,
  schema: T,
  description: string,
  traits?: Traits,
): z.ZodMiniOptional<T> {
  const optional = z.optional(schema);
  z.globalRegistry.add(optional, { description });
  const inner = schema instanceof z.ZodMiniObject ? { fields: fieldsOf(schema) } : {};
  definitions.set(optional, { kind, description, schema, ...inner, ...traits });
  return optional;
}

export function fieldsOf(schema: z.ZodMiniObject): Field[] {
  return Object.entries(schema.shape).flatMap(([name, member]) => {
    const definition = definitions.get(member);
    return definition ? [{ name, ...definition }] : [];
  });
}

/** The command's flag for a field, such as `--vault-address`. Other users of a machine can read flags, so a secret has none. */
export function flagOf({ name, secret, flag }: Field, parent: readonly string[] = []): string | undefined {
  if (secret || flag === false) return undefined;
  return flag ?? `--${[...parent, name].join("-").replaceAll("_", "-")}`;
}

/** The same values, without any part of a log-in. */
export function withoutSecrets<T extends object>(fields: readonly Field[], values: T): T {
  const kept = Object.entries(values).flatMap(([name, value]) => {
    const own = fields.find((one) => one.name === name);
    if (own?.secret || own?.withSecret) return [];
    return [[name, own?.fields && value ? withoutSecrets(own.fields, value) : value]];
  });
  return Object.fromEntries(kept);
}

/** A list, or the single value that people write in its place. */
export function oneOrMany<T extends z.ZodMiniType>(item: T) {
  return z.pipe(
    z.union([z.array(item), item]),
    z.transform((value) => (Array.isArray(value) ? value : [value]) as z.output<T>[]),
  );
}

// Shared between fields, since every start pays for each schema that is built.
const someText = z.string().check(z.minLength(1));
const someTexts = oneOrMany(someText);
const boolean = z.boolean();
const positive = z.int().check(z.minimum(1));
const span = z.string().check(z.regex(DURATION, "must be a number and a unit, as in 7d or 12h"));
const SPAN_OR_AUTO = new RegExp(`${DURATION.source}|^auto$`);

export const text = (description: string, traits?: Traits) => field("text", someText, description, traits);
export const list = (description: string, traits?: Traits) => field("list", someTexts, description, traits);
export const flag = (description: string, traits?: Traits) => field("flag", boolean, description, traits);
export const count = (description: string, traits?: Traits) => field("count", positive, description, traits);
export const map = (description: string, traits?: Traits) =>
  field("map", z.record(z.string(), z.string()), description, traits);
export const secret = (description: string, variable?: string) => text(description, { secret: true, variable });
export const duration = (description: string) => field("text", span, description);
export const durationOrAuto = (description: string) =>
  field("text", z.string().check(z.regex(SPAN_OR_AUTO, "must be a number and a unit, as in 7d, or auto")), description);
export const choice = <const T extends readonly [string, ...string[]]>(values: T, description: string) =>
  field("text", z.enum(values), description);
export const nested = <T extends z.core.$ZodLooseShape>(shape: T, description: string) =>
  field("nested", z.strictObject(shape), description);
