import * as z from "zod/mini";
import {
  choice,
  duration,
  type Field,
  fieldsOf,
  flag,
  inputSchemas,
  list,
  secret,
  settingsSchema,
  text,
} from "../core/index.ts";

/** The default of `expect`. The runner gives an absent input as empty, so only a default tells the two apart. */
export const ANY_CHANGE = "any";

const expect = text(`Only the change that has this digest. An empty value is an error. Default: \`${ANY_CHANGE}\`.`);

/** For a job that a person starts. Anyone with write access can start one, so its environment says who may. */
const allowedBy = {
  reviewed_in: list("Go on only if a required reviewer of each of these environments has approved this run."),
};

/** Each command's own inputs: the engine's, less those that need a person, plus those that concern GitHub. */
export const commandSchemas = {
  sign: z.extend(inputSchemas.sign, {
    assets: list("Sign the assets of a GitHub release whose names match these patterns."),
    assets_tag: text("That release's tag, which is also the default `release`. Default: the event's release or tag."),
    assets_wait: duration("How long to wait for assets that are missing or still being uploaded. Default: not at all."),
  }),
  publish: inputSchemas.publish,
  promote: z.extend(inputSchemas.promote, allowedBy),
  revoke: z.extend(z.omit(inputSchemas.revoke, { yes: true }), allowedBy),
  get: inputSchemas.get,
  sync: z.extend(inputSchemas.sync, {
    dir: text(
      "The folder to keep. Its `current` holds the release. Default: a new one, which lasts until the job ends.",
    ),
    add_to_path: flag("Put the folders of the release's programs on the `PATH` of the job's later steps."),
  }),
  verify: inputSchemas.verify,
  resolve: inputSchemas.resolve,
  pin: inputSchemas.pin,
  list: inputSchemas.list,
  status: inputSchemas.status,
  log: inputSchemas.log,
  plan: z.extend(inputSchemas.plan, {
    comment: flag("On a pull request, keep the plan in a comment. Default: true."),
    base_config: text("Compare with this config, not with the repository. It needs neither Vault nor the store."),
  }),
  apply: z.omit(inputSchemas.apply, { yes: true }),
  approve: z.extend(z.pick(inputSchemas.approve, { role: true, with_earlier: true }), {
    expect,
    reviewed_in: list("Sign only if each of these environments had its own reviewer, who did not start the run."),
  }),
  reject: z.extend(inputSchemas.reject, { expect, ...allowedBy }),
  rotate: z.omit(inputSchemas.rotate, { yes: true }),
  refresh: inputSchemas.refresh,
  gc: inputSchemas.gc,
  clone: inputSchemas.clone,
};

export type Command = keyof typeof commandSchemas;
export type CommandInput<Name extends Command> = z.output<(typeof commandSchemas)[Name]>;

export const COMMANDS = Object.keys(commandSchemas) as [Command, ...Command[]];

/** The inputs that every command takes. */
export const sharedSchema = z.strictObject({
  command: choice(COMMANDS, `What to do: ${COMMANDS.map((name) => `\`${name}\``).join(", ")}. Default: \`sign\`.`),
  config: text("The config's path, or `none`. Default: the workspace's `tufseal.yml`, if there is one."),
  github_token: secret(
    "For GitHub's API, and for a git store on the workflow's own repository. Default: the job's token.",
  ),
  pages: flag("After publishing, ask for a build of this repository's Pages site."),
  ...settingsSchema.shape,
});

/** Every input's name, with the commands that take it; none for an input that they all take. */
export function allInputs(): Map<string, { field: Field; command?: Command }[]> {
  const inputs = new Map<string, { field: Field; command?: Command }[]>();
  for (const field of fieldsOf(sharedSchema)) inputs.set(field.name, [{ field }]);
  for (const command of COMMANDS) {
    for (const field of fieldsOf(commandSchemas[command])) {
      inputs.set(field.name, [...(inputs.get(field.name) ?? []), { field, command }]);
    }
  }
  return inputs;
}
