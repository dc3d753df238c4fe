import { posix } from "node:path";
import { verifyImage } from "../../artifacts/images/check.ts";
import type { Reference } from "../../artifacts/images/reference.ts";
import { quoteName, quoteNames, targetName } from "../../artifacts/names.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { requireBuiltFrom } from "../../provenance/built-from.ts";
import { digestAlone, requireDigest } from "../../request/image-digest.ts";
import { havePlatform } from "../../request/image-platforms.ts";
import { tagFinder } from "../../request/image-tag.ts";
import { type LocalFile, subjectOf, verifyEach } from "../../request/verify-input.ts";
import type { VerifyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { checkFile } from "../../trust/download.ts";
import { ContentIndex } from "../../trust/identify.ts";
import { type Found, requireTarget } from "../../trust/lookup.ts";
import { openRepository } from "../../trust/open.ts";
import { toTarget } from "../../trust/target.ts";

export async function verify(session: Session, input: Input<"verify">): Promise<VerifyResult> {
  const subject = await subjectOf(input, session.host);
  if ("image" in subject) {
    const image = digestAlone(subject.image);
    if (image) return verifyDigest(session, image, input);
    return verifyImage(subject.image, session, tagFinder(session, input), async (target, sha256) =>
      (await havePlatform(session, await openRepository(session), [target], sha256)).includes(true),
    );
  }
  const { as, role: roles } = input;
  const repository = await openRepository(session);
  const prefix = targetName(input.prefix, "x").slice(0, -1);
  const index = new ContentIndex(repository, {
    roles,
    prefix,
    paths: /^[^*?[{]+$/.test(prefix) ? [prefix] : undefined,
  });
  return verifyEach(subject.files, async (file) => {
    const named = await requireTarget(repository, file.name, roles).catch((error: unknown) => {
      if (as || !hasCode(error, "not-found")) throw error;
    });
    // A file that has a signed name must have that name's bytes, or any signed file could stand in for it.
    if (named) await checkFile(file.path, named.entry);
    const found = named ?? (await byContent(index, file, session.host));
    await requireBuiltFrom(repository, [found], input.built_from);
    return toTarget(found);
  });
}

async function byContent(index: ContentIndex, { path, name }: LocalFile, host: Host): Promise<Found> {
  const { targets } = await index.identify(path);
  const found = targets.findLast((one) => posix.basename(one.name) === posix.basename(name)) ?? targets.at(-1);
  if (!found) {
    const advice = "no target has that name or those bytes. To check it against one target, give that name (--as)";
    throw new TufsealError("not-found", `${quoteName(name)} is not signed in this repository: ${advice}`);
  }
  const names = quoteNames(targets.map((one) => one.name));
  const message = `no target is named ${quoteName(name)}, but its bytes are signed as ${names}. To insist on a name, give it (--as)`;
  host.emit({ type: "warning", message });
  return found;
}

/** One tag that passes is enough. */
async function verifyDigest(session: Session, image: Reference, input: Input<"verify">): Promise<VerifyResult> {
  const repository = await openRepository(session);
  let refusal: unknown;
  for (const found of await requireDigest(session, repository, image, input)) {
    try {
      await requireBuiltFrom(repository, [found], input.built_from);
      return { target: toTarget(found), reference: `${image.repository}@sha256:${image.sha256}` };
    } catch (error) {
      refusal ??= error;
    }
  }
  throw refusal;
}
