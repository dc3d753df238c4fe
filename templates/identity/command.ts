// A job on another CI system runs the command, so its request is spelt as flags, and its secrets as variables.
import { type Field, fieldsOf, flagOf, inputSchemas, settingsSchema, shellWord } from "../../core/index.ts";
import { isS3, type Secret, storeAccess } from "../model/access.ts";
import type { Binding } from "../model/identity.ts";
import type { Request } from "../model/job.ts";
import { type SecretKey, type Site, secretName } from "../model/site.ts";
import { type Fields, isFields } from "../output/yaml.ts";

/** One use of the command. */
export interface Command {
  binding: Binding;
  lines: string[];
  /** Each of the command's variables, with the CI system's variable that fills it. */
  variables: Record<string, string>;
  /** Each variable that takes an identity token, with the token's audience. */
  tokens: Record<string, string>;
}

export const variableOf = (site: Site, key: SecretKey, job?: string) =>
  secretName(site, key, job).toUpperCase().replace(/\W/g, "_");

/** The flags for a request and for the settings that go with it, and the variables for the secrets among them. */
export function spelt(site: Site, binding: Binding, { command, ...input }: Request, more: (secret: Secret) => Fields) {
  const secrets = new Set<unknown>();
  const secret: Secret = (key, job) => {
    const reference = `$${variableOf(site, key, job)}`;
    secrets.add(reference);
    return reference;
  };
  const variables: Command["variables"] = {};
  const flagsOf = (fields: Field[], values: Fields, parent: string[] = []): string[] =>
    fields.flatMap((field) => {
      const [value, flag] = [values[field.name], flagOf(field, parent)];
      if (field.fields) return isFields(value) ? flagsOf(field.fields, value, [...parent, field.name]) : [];
      if (field.variable && secrets.has(value)) variables[field.variable] = value as string;
      if (value === undefined || !flag || secrets.has(value)) return [];
      // Every other flag here is off unless it is given.
      if (field.name === "path_style" && !value) return "--no-s3-path-style";
      if (field.kind === "flag") return value ? flag : [];
      return [value].flat().map((one) => shellWord(`${flag}=${one}`));
    });
  const settings = { ...storeAccess(site, secret, binding.identity), ...more(secret) };
  const flags = [...flagsOf(fieldsOf(inputSchemas[command]), input), ...flagsOf(fieldsOf(settingsSchema), settings)];
  const tokens = {
    ...(binding.identity.keys.length > 0 && { TUFSEAL_VAULT_JWT: binding.audience as string }),
    ...(isS3(site) && site.settings.s3.role_arn && { TUFSEAL_S3_WEB_IDENTITY_TOKEN: "sts.amazonaws.com" }),
  };
  return { binding, flags, variables, tokens };
}

export const registryLogIn = ({ settings }: Site, secret: Secret): Fields => ({
  registry: { ...settings.registry, username: secret("registry_username"), password: secret("registry_password") },
});
