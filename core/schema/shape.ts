import * as z from "zod/mini";
import { isObject } from "../json.ts";

/** What a schema expects at one place, which decides how text there is read. */
export interface Shape {
  text: boolean;
  flag: boolean;
  number: boolean;
  yaml11?: boolean;
  /** The schema of the entries of a list. */
  item?: z.core.$ZodType;
  /** The schemas of a map's known keys, or of any key. */
  members?: Record<string, z.core.$ZodType>;
  value?: z.core.$ZodType;
}

/** Any value, with its flags read as YAML 1.1 reads them, which is how Concourse does. */
export const anyYaml11 = z.unknown();

const shapes = new WeakMap<z.core.$ZodType, Shape>();
const ANYTHING: Shape = { text: false, flag: false, number: false };

export function shapeOf(schema: z.core.$ZodType | undefined): Shape {
  if (!schema) return ANYTHING;
  let shape = shapes.get(schema);
  if (!shape) {
    shape = { ...ANYTHING };
    describe(schema, shape);
    shapes.set(schema, shape);
  }
  return shape;
}

function describe(schema: z.core.$ZodType, shape: Shape): void {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (schema === anyYaml11) Object.assign(shape, { yaml11: true, item: schema, value: schema });
  else if ("innerType" in def) describe(def.innerType, shape);
  else if (def.type === "pipe") describe(def.in, shape);
  else if (def.type === "union") for (const option of def.options) describe(option, shape);
  else if (def.type === "string" || def.type === "enum") shape.text = true;
  else if (def.type === "boolean") shape.flag = true;
  else if (def.type === "number") shape.number = true;
  else if (def.type === "array") shape.item = def.element;
  else if (def.type === "object") shape.members = def.shape;
  else if (def.type === "record") shape.value = def.valueType;
}

export function memberShape({ members, value }: Shape, name: string): Shape {
  return shapeOf(members && Object.hasOwn(members, name) ? members[name] : value);
}

/** Text as the flag or the count that is expected. Other text is left for the schema to refuse. */
export function fromText(text: string, shape: Shape): unknown {
  if (shape.flag && /^(true|false)$/i.test(text)) return /^t/i.test(text);
  return shape.number && !shape.text && /^\d+$/.test(text) ? Number(text) : text;
}

/** Command lines, an Action's inputs and Concourse's variables give flags and counts as text. */
export function withTextRead(value: unknown, shape: Shape): unknown {
  if (typeof value === "string") return fromText(value, shape);
  if (!isObject(value) || !shape.members) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, one]) => [name, withTextRead(one, memberShape(shape, name))]),
  );
}
