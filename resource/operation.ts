import { resolve } from "node:path";
import {
  type Input,
  inputSchemas,
  pathMatcher,
  readTextFile,
  type Settings,
  TufsealError,
  validate,
} from "../core/index.ts";
import { operationSchemas, putParamsSchema } from "./params.ts";
import type { Source } from "./source.ts";

type Name = "sign" | keyof typeof operationSchemas;
type Params = ReturnType<typeof readParams>;

/** The one thing that a `put` does, as the engine takes it. */
export type Operation = { [N in Name]: { name: N; input: Input<N> } }[Name] & {
  settings: Settings & { config: string | false };
};

export const readParams = (value: unknown) => validate(putParamsSchema, value, "params");

export async function readOperation(params: Params, source: Source, folder: string): Promise<Operation> {
  const settings = settingsOf(source, params);
  const name = chosen(params);
  if (source.settings.as_of && name !== "clone")
    throw usage(`source.as_of is only for reading: give the put that runs ${name} a resource without it`);
  switch (name) {
    case "sign":
      return { name, settings, input: Object.fromEntries(signFields(params)) };
    case "publish": {
      const input = typeof params.publish === "string" ? { release: params.publish } : params.publish;
      return { name, settings, input: { paths: source.paths, ...input } };
    }
    case "promote": {
      // A resource that watches the channel says nothing of where the release lies.
      const watchesChannel =
        source.paths && pathMatcher(source.paths)(`${params.promote?.to?.replace(/^\.?\/|\/$/g, "")}/file`);
      return { name, settings, input: { paths: watchesChannel ? undefined : source.paths, ...params.promote } };
    }
    case "revoke": {
      const { release_file, ...input } = Array.isArray(params.revoke)
        ? fieldsIn({ targets: params.revoke } as Exclude<Params["revoke"], string[]>)
        : fieldsIn(params.revoke);
      const release = await inlineOrFile("revoke.release", input.release, release_file, folder);
      // Targets and images are named in full, so only releases are looked for within the source's paths.
      const paths = release || input.all || input.since ? source.paths : undefined;
      return { name, settings, input: { paths, ...input, release, yes: true } };
    }
    case "apply":
      if (!settings.config) throw usage("params.apply needs the config's path, as in `apply: trust/tufseal.yml`");
      return { name, settings, input: { ...fieldsIn(params.apply), yes: true } };
    case "approve": {
      const { expect_file, ...input } = fieldsIn(params.approve);
      const watched = source.watch === "pending" && source.role?.length === 1 ? source.role[0] : undefined;
      const role = typeof params.approve === "string" ? params.approve : (input.role ?? watched);
      const expect = await inlineOrFile("approve.expect", input.expect, expect_file, folder);
      return { name, settings, input: { role, expect, with_earlier: input.with_earlier, yes: true } };
    }
    case "reject": {
      const { expect_file, ...input } = fieldsIn(params.reject);
      const role = typeof params.reject === "string" ? params.reject : input.role;
      const expect = await inlineOrFile("reject.expect", input.expect, expect_file, folder);
      return { name, settings, input: { role, expect } };
    }
    case "rotate": {
      const input = typeof params.rotate === "string" ? { role: params.rotate } : params.rotate;
      return { name, settings, input: { ...input, yes: true } };
    }
    case "refresh":
      return { name, settings, input: fieldsIn(params.refresh) };
    case "gc":
      return { name, settings, input: fieldsIn(params.gc) };
    case "clone":
      return {
        name,
        settings,
        input: typeof params.clone === "string" ? { dest: params.clone } : fieldsIn(params.clone),
      };
  }
}

const usage = (message: string) => new TufsealError("usage", message);

const signFields = (params: Params) => Object.entries(params).filter(([name]) => name in inputSchemas.sign.shape);

/** Nothing, for an operation that was given as `true` or by its shorthand. */
function fieldsIn<T extends object>(value: T | string | boolean | undefined): Partial<T> {
  return typeof value === "object" ? value : {};
}

function chosen(params: Params): Name {
  const names = Object.keys(operationSchemas) as (keyof typeof operationSchemas)[];
  const [name, other] = names.filter((one) => params[one]);
  if (!name) {
    if (params.files || params.images || params.project) return "sign";
    throw usage(
      `params must say what to do: give files, images, project, ${names.join(", ").replace(/, (?=\w+$)/, " or ")}`,
    );
  }
  if (other) throw usage(`params.${name} and params.${other} are two operations: give each its own put`);
  const [stray] = signFields(params)[0] ?? [];
  if (!stray) return name;
  const fix = stray in operationSchemas[name].shape ? `write \`${name}: {${stray}: …}\`` : "give signing its own put";
  throw usage(`params.${stray} is for signing, and does not go with params.${name}: ${fix}`);
}

function settingsOf({ settings }: Source, params: Params): Operation["settings"] {
  if (typeof params.apply === "string" && params.config) {
    throw usage("params.apply and params.config both name a config: write `apply: true`");
  }
  const over = <T extends object>(base: T | undefined, given: T | undefined) => (given ? { ...base, ...given } : base);
  return {
    ...settings,
    config: typeof params.apply === "string" ? params.apply : (params.config ?? false),
    keys: params.keys ?? settings.keys,
    cosign_key: params.cosign_key ?? settings.cosign_key,
    cosign_images: params.cosign_images ?? settings.cosign_images,
    vault: over(settings.vault, params.vault),
    s3: over(settings.s3, params.s3),
    git: over(settings.git, params.git),
    registry: over(settings.registry, params.registry),
  };
}

async function inlineOrFile(field: string, inline: string | undefined, file: string | undefined, folder: string) {
  if (file === undefined) return inline;
  if (inline !== undefined) throw usage(`give params.${field} or params.${field}_file, not both`);
  const content = (await readTextFile(resolve(folder, file), `params.${field}_file`)).trim();
  // An empty value would widen the operation to every change or release.
  if (!/^.+$/.test(content)) throw usage(`params.${field}_file ${file} must hold exactly one line`);
  return content;
}
