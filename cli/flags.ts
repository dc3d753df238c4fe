import { type Field, fieldsOf, flagOf, inputSchemas, type OperationName, settingsSchema } from "../core/index.ts";

/** A field of the request, as the command line spells it. */
export interface Flag extends Field {
  /** Where the value goes in the request. */
  path: string[];
  /** Such as `--vault-address`. Absent for a secret, since other users of a machine can read its command lines. */
  flag?: string;
}

/** The engine reads these itself, since a pin of any kind in the request replaces the environment's. */
export const DEFAULTS = ["TUFSEAL_STORE", "TUFSEAL_ROOT"];

function spellingOf(
  field: Field,
  parent: string[],
  ownVariables?: boolean,
): { path: string[]; flag: string | undefined; variable: string | undefined } {
  const path = [...parent, field.name];
  return {
    path,
    flag: flagOf(field, parent),
    variable: field.variable && ownVariables ? `TUFSEAL_${path.join("_").toUpperCase()}` : field.variable,
  };
}

function flagsOf(fields: Field[], parent: string[] = [], ownVariables?: boolean): Flag[] {
  // "Goes with `username`" names a neighbour, which has another spelling here.
  const respell = (text: string, words: string, name: string) => {
    const neighbour = fields.find((field) => field.name === name);
    const spelling = neighbour && spellingOf(neighbour, parent, ownVariables);
    return spelling ? `${words} \`${spelling.flag ?? spelling.variable}\`` : text;
  };
  return fields.flatMap((field) => {
    if (field.fields) return flagsOf(field.fields, [...parent, field.name], field.ownVariables);
    if (field.flag === false) return [];
    const description = field.description.replace(/(with|Needs|assume) `(\w+)`/g, respell);
    return [{ ...field, description, ...spellingOf(field, parent, ownVariables) }];
  });
}

export const settingFlags = flagsOf(fieldsOf(settingsSchema));

export function inputFlags(operation: OperationName): Flag[] {
  return flagsOf(fieldsOf(inputSchemas[operation]));
}

/** The engine names a setting as the config spells it. This says how the command does, for those in a message. */
export function spellingsIn(message: string): string[] {
  const words = new Set(message.match(/[\w-]+(\.\w+)*/g));
  return settingFlags.flatMap(({ path, flag, variable }) => {
    const [setting, spelling] = [path.join("."), flag ?? variable ?? ""];
    return /[._]/.test(setting) && words.has(setting) && !words.has(spelling) ? `${spelling} for ${setting}` : [];
  });
}
