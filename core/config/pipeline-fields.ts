import * as z from "zod/mini";
import { LIMITS } from "../limits.ts";
import { field, oneOrMany, text } from "../schema/fields.ts";

export const matching = (pattern: RegExp, rule: string, description: string) =>
  field("text", z.string().check(z.regex(pattern, rule)), description);

export const identifier = (description: string) =>
  matching(
    new RegExp(`^[a-z0-9][a-z0-9._-]{0,${LIMITS.roleNameLength - 1}}$`),
    `may hold only a-z 0-9 . _ and -: up to ${LIMITS.roleNameLength} of them, starting with a letter or a digit`,
    description,
  );

export const mount = (platform: string) =>
  matching(
    /^\w[\w-]*(\/\w[\w-]*)*$/,
    "must be a path of letters, digits, _ and -",
    `The JWT auth mount in Vault. Default: \`jwt-${platform}\`.`,
  );

/** `value` stands for whatever the platform's own syntax allows in a step. */
export function additions(value: z.ZodMiniUnknown) {
  const steps = (description: string) => field("list", oneOrMany(z.record(z.string(), value)), description);
  return {
    before_build: steps("Your steps, after the checkout and before the build."),
    after_build: steps("Your steps, after the build and before signing. They hold no signing identity."),
    after_publish: steps("Your steps, once the release has been fetched and verified."),
    template: text("A YAML file that is merged over the generated one."),
  };
}
