import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { Target, VerifyResult } from "../../results.ts";
import type { Settings } from "../../schema/settings.ts";
import { checkContents } from "./contents.ts";
import { locateImages } from "./locate.ts";
import type { TaggedReference } from "./reference.ts";

/** A tag's verified target. Throws if the tag is not signed. */
export type FindTag = (name: TaggedReference) => Promise<Target>;

/** The signed digest of a tag. If the name gives a digest too, it must be that one. */
export async function resolveImage(name: TaggedReference, find: FindTag): Promise<VerifyResult> {
  const target = await find(name);
  const { sha256 = "" } = target.hashes;
  const tag = `${name.repository}:${name.tag}`;
  if (!/^[0-9a-f]{64}$/.test(sha256)) throw new TufsealError("unsupported", `${tag} is signed without a SHA-256`);
  if (name.sha256 && name.sha256 !== sha256) {
    throw new TufsealError("mismatch", `${tag} is signed as sha256:${sha256}, not sha256:${name.sha256}`);
  }
  return { target, reference: `${name.repository}@sha256:${sha256}` };
}

/** The image at hand, or else the registry's tag, must be the signed one. One at hand may be a platform of it. */
export async function verifyImage(
  text: string,
  { settings, host }: { settings: Settings; host: Host },
  find: FindTag,
  hasPlatform?: (target: Target, sha256: string) => Promise<boolean>,
): Promise<VerifyResult> {
  const [image, ...others] = await locateImages(text, host.cwd);
  if (!image || others.length > 0) throw new TufsealError("usage", `${text} holds several images: write PATH=NAME:TAG`);
  const { name, source } = image;
  const target = await find(name);
  const isPlatform = name.sha256 && name.sha256 !== target.hashes.sha256 && (await hasPlatform?.(target, name.sha256));
  const signed = isPlatform
    ? { target, reference: `${name.repository}@sha256:${name.sha256}` }
    : await resolveImage(name, async () => target);
  if ("layout" in source) await checkContents(source.layout, name, source.manifest);
  if (name.sha256) return signed;

  const registries = new (await import("./registry.ts")).Registries(settings, host);
  const { sha256 } = await registries.manifest(name).finally(() => registries.close());
  if (sha256 === signed.target.hashes.sha256) return signed;
  const advice = `Pull ${signed.reference}, which is what was signed`;
  throw new TufsealError("mismatch", `${name.repository}:${name.tag} has moved to sha256:${sha256}. ${advice}`);
}
