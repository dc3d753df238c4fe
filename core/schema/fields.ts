import * as z from "zod/mini";
import { DURATION } from "../duration.ts";

/** How a front door spells a field: as a flag, an Action input or a table row. */
export type FieldKind = "text" | "list" | "flag" | "count" | "map" | "nested";

export interface Field {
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
export function field<T extends z.ZodMiniType>(kind: FieldKind, schema: T, description: string): z.ZodMiniOptional<T> {
  const optional = z.optional(schema);
  z.globalRegistry.add(optional, { description });
  const inner = schema instanceof z.ZodMiniObject ? { fields: fieldsOf(schema) } : {};
  definitions.set(optional, { kind, description, schema, ...inner });
  return optional;
}

export function fieldsOf(schema: z.ZodMiniObject): Field[] {
  return Object.entries(schema.shape).flatMap(([name, member]) => {
    const definition = definitions.get(member);
    return definition ? [{ name, ...definition }] : [];
  });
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

export const text = (description: string) => field("text", someText, description);
export const list = (description: string) => field("list", someTexts, description);
export const flag = (description: string) => field("flag", boolean, description);
export const count = (description: string) => field("count", positive, description);
export const map = (description: string) => field("map", z.record(z.string(), z.string()), description);
export const duration = (description: string) => field("text", span, description);
export const choice = <const T extends readonly [string, ...string[]]>(values: T, description: string) =>
  field("text", z.enum(values), description);
export const nested = <T extends z.core.$ZodLooseShape>(shape: T, description: string) =>
  field("nested", z.strictObject(shape), description);
