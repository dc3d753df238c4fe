import * as z from "zod/mini";
import { field, flag, inputSchemas, oneOrMany, settingsSchema, text } from "../core/index.ts";

export const getParamsSchema = z.extend(
  z.pick(inputSchemas.get, { globs: true, platform: true, unpack: true, skip_download: true, wait: true }),
  {
    name_only: flag(
      "Write only the file `release`, and verify nothing. It works for a revoked or expired release too.",
    ),
  },
);

/** The signing identity. In `source`, a short-lived token would start a new history at every check. */
export const identitySchema = z.pick(settingsSchema, {
  vault: true,
  keys: true,
  s3: true,
  git: true,
  registry: true,
  cosign_key: true,
  cosign_images: true,
});

const expect_file = text("A file with the change's digest, as a `get` with `watch: pending` writes it.");

/** The fields of each operation other than signing, whose fields stand in `params` itself. */
export const operationSchemas = {
  publish: inputSchemas.publish,
  promote: inputSchemas.promote,
  revoke: z.extend(z.omit(inputSchemas.revoke, { yes: true }), { release_file: inputSchemas.sign.shape.release_file }),
  apply: z.omit(inputSchemas.apply, { yes: true }),
  approve: z.extend(z.pick(inputSchemas.approve, { role: true, expect: true, with_earlier: true }), {
    expect_file,
  }),
  reject: z.extend(inputSchemas.reject, { expect_file }),
  rotate: z.omit(inputSchemas.rotate, { yes: true }),
  refresh: inputSchemas.refresh,
  gc: inputSchemas.gc,
  clone: inputSchemas.clone,
};

const word = z.string().check(z.minLength(1));

/** `true`, a shorthand, or the operation's fields. */
const operation = <T extends z.ZodMiniType, S extends z.ZodMiniType>(fields: T, short: S, description: string) =>
  field("nested", z.union([short, fields]), description);

export const putParamsSchema = z.strictObject({
  ...inputSchemas.sign.shape,
  publish: operation(operationSchemas.publish, word, "Publish a draft: the release's name, or the fields below."),
  promote: field(
    "nested",
    operationSchemas.promote,
    "Sign a release's files under a channel's prefix: the fields below.",
  ),
  revoke: operation(operationSchemas.revoke, oneOrMany(word), "Withdraw targets: their names, or the fields below."),
  apply: operation(
    operationSchemas.apply,
    z.union([word, z.boolean()]),
    "Publish the config's roles: the config's path, or, beside `config`, `true` or the fields below.",
  ),
  approve: operation(
    operationSchemas.approve,
    z.union([word, z.boolean()]),
    "Sign pending changes: `true`, a role's name, or the fields below.",
  ),
  reject: operation(operationSchemas.reject, word, "Drop pending changes: a role's name, or the fields below."),
  rotate: operation(operationSchemas.rotate, word, "Give a role new keys: its name, or the fields below."),
  refresh: operation(
    operationSchemas.refresh,
    z.boolean(),
    "Renew roles and publish the changes that are ready: `true`, or the fields below.",
  ),
  gc: operation(operationSchemas.gc, z.boolean(), "Remove old files: `true`, or the fields below."),
  verify: text("The name of a `get` of this resource. Fails if its release is revoked by now, or its files changed."),
  clone: operation(operationSchemas.clone, word, "Copy the repository: the store to copy to, or the fields below."),
  config: text("A `tufseal.yml` in one of the step's inputs, for the settings that `source` and `params` leave out."),
  ...identitySchema.shape,
});
