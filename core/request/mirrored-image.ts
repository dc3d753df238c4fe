// `verify --image MIRROR --as ORIGINAL`. The original's registry is never contacted.
import { checkContents } from "../artifacts/images/contents.ts";
import { locateImages } from "../artifacts/images/locate.ts";
import { parseReference, type Reference } from "../artifacts/images/reference.ts";
import { TufsealError } from "../errors.ts";
import type { VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { openRepository } from "../trust/open.ts";
import { toTarget } from "../trust/target.ts";
import type { Accept } from "./accepting.ts";
import { hasTag } from "./channel-image.ts";
import { digestAlone, requireDigest } from "./image-digest.ts";
import { havePlatform } from "./image-platforms.ts";
import { tagFinder } from "./image-tag.ts";

/** A copy may be one platform of the signed index, since most tools copy only that. */
export async function verifyMirrored(
  session: Session,
  { image, as }: { image: string; as: string },
  input: Input<"verify">,
  accept: Accept,
): Promise<VerifyResult> {
  const original = parseReference(as);
  const copy = await locateCopy(image, session);
  const { sha256 } = copy;
  const reference = `${copy.repository}@sha256:${sha256}`;
  const tag = hasTag(as) ? original.tag : copy.tag;
  if (original.sha256 && !tag && original.sha256 !== sha256)
    throw new TufsealError("mismatch", `${image} is sha256:${sha256}, not sha256:${original.sha256}`);
  const repository = await openRepository(session);
  if (!tag) {
    const found = await requireDigest(
      session,
      repository,
      { repository: original.repository, sha256 },
      input,
      copy.repository,
    );
    return { target: toTarget(await accept(repository, found)), reference };
  }
  const target = await tagFinder(session, input, accept, repository)({ repository: original.repository, tag, sha256 });
  const signed = `${original.repository}:${tag} is signed as sha256:${target.hashes.sha256}`;
  if (original.sha256 && original.sha256 !== target.hashes.sha256)
    throw new TufsealError("mismatch", `${signed}, not sha256:${original.sha256}`);
  if (sha256 === target.hashes.sha256) return { target, reference };
  const [isPlatform] = await havePlatform(session, repository, [target], sha256, copy.repository);
  if (isPlatform) return { target, reference };
  const advice = `Copy it again with a tool that keeps digests, such as "skopeo copy --all --preserve-digests"`;
  throw new TufsealError("mismatch", `${image} is sha256:${sha256}, but ${signed}. ${advice}`);
}

async function locateCopy(text: string, { settings, host }: Session): Promise<Reference & { sha256: string }> {
  const pinned = digestAlone(text);
  const [image, ...others] = pinned
    ? [{ name: pinned, source: { registry: pinned } }]
    : await locateImages(text, host.cwd);
  if (!image || others.length > 0) throw new TufsealError("usage", `${text} holds several images: write PATH=NAME:TAG`);
  const { name, source } = image;
  if ("layout" in source) await checkContents(source.layout, { tag: "", ...name }, source.manifest);
  if (name.sha256) return { ...name, sha256: name.sha256 };
  const registries = new (await import("../artifacts/images/registry.ts")).Registries(settings, host);
  const { sha256 } = await registries.manifest(name).finally(() => registries.close());
  return { ...name, sha256 };
}
