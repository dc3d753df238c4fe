import { type Field, fieldsOf, flagOf } from "../schema/fields.ts";
import { inputSchemas } from "../schema/inputs.ts";
import { settingsSchema } from "../schema/settings.ts";

/** Each field's flag, and how the resource and the Action spell that field. */
function spellingsOf(fields: Field[], parent: string[] = []): [flag: string, field: string][] {
  return fields.flatMap((field): [string, string][] => {
    if (field.fields) return spellingsOf(field.fields, [...parent, field.name]);
    const [flag, name] = [flagOf(field, parent)?.slice("--".length), [...parent, field.name].join(".")];
    if (!flag) return [];
    if (field.kind !== "flag") return [[flag, name]];
    return [
      [flag, `${name}: true`],
      [`no-${flag}`, `${name}: false`],
    ];
  });
}

/** Two operations may give one flag to different fields. The one that runs decides, and otherwise the first. */
function fieldFor(flag: string, operation: string | undefined): string | undefined {
  if (flag === "config") return flag;
  const inputs = Object.entries(inputSchemas).sort(([a], [b]) => Number(b === operation) - Number(a === operation));
  const schemas = [settingsSchema, ...inputs.map(([, schema]) => schema)];
  return schemas.flatMap((schema) => spellingsOf(fieldsOf(schema))).find(([own]) => own === flag)?.[1];
}

/** Quoted text, which is a name or a whole command; a flag in brackets, with its value; a flag in a sentence. */
const MENTION = /"[^"\n]*"|`[^`\n]*`| \(--([a-z][a-z0-9-]*)(?: ([^ )]+))?\)|(?<= )--([a-z][a-z0-9-]*)/g;

/** A message for a reader who has no command line. */
export function withFieldNames(message: string, operation?: string): string {
  return message.replace(MENTION, (whole, aside?: string, value?: string, inline?: string, at = 0) => {
    const flag = aside ?? inline;
    const field = flag && fieldFor(flag, operation);
    if (!field) return whole;
    if (inline) return `\`${field}\``;
    if (value && !/^[A-Z]+$/.test(value)) return ` (\`${field}: ${value}\`)`;
    const justNamed = message.slice(Math.max(0, at - field.length - 16), at).includes(field);
    return justNamed ? "" : ` (\`${field}\`)`;
  });
}
