import * as z from "zod/mini";
import type { Scalar } from "./tree.ts";

/** What a schema expects at one place, which decides how a YAML scalar there is read. */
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

export function scalarValue({ text, plain }: Scalar, shape: Shape): unknown {
  if (plain && /^(~|null|Null|NULL|)$/.test(text)) return null;
  if (shape.text) return text;
  if (shape.number) return /^\d+$/.test(text) ? Number(text) : text;
  if (shape.flag && /^(true|yes|on|false|no|off)$/i.test(text)) return /^(true|yes|on)$/i.test(text);
  if (!plain) return text;
  if (shape.yaml11 && /^(y|yes|on|n|no|off)$/i.test(text)) return /^(y|yes|on)$/i.test(text);
  if (/^(true|false)$/i.test(text)) return /^t/i.test(text);
  // Where any value will do, a number that would be written back differently was meant as text.
  return /^-?[\d.]+$/.test(text) && String(Number(text)) === text ? Number(text) : text;
}
