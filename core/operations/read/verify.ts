import { verifyImage } from "../../artifacts/images/check.ts";
import type { Reference } from "../../artifacts/images/reference.ts";
import { requireBuiltFrom } from "../../provenance/built-from.ts";
import { requireReleased } from "../../releases/notices.ts";
import { digestAlone, requireDigest } from "../../request/image-digest.ts";
import { havePlatform } from "../../request/image-platforms.ts";
import { tagFinder } from "../../request/image-tag.ts";
import { FileMatcher } from "../../request/verify-file.ts";
import { subjectOf, verifyEach } from "../../request/verify-input.ts";
import type { VerifyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import type { Found } from "../../trust/lookup.ts";
import { openRepository } from "../../trust/open.ts";
import type { Repository } from "../../trust/repository.ts";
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
  const repository = await openRepository(session);
  const matcher = new FileMatcher(repository, input, session.host.signal);
  return verifyEach(subject.files, async (file) =>
    toTarget(await builtAsAsked(repository, (await matcher.match(file)).reverse(), input)),
  );
}

async function verifyDigest(session: Session, image: Reference, input: Input<"verify">): Promise<VerifyResult> {
  const repository = await openRepository(session);
  const found = await builtAsAsked(repository, await requireDigest(session, repository, image, input), input);
  return { target: toTarget(found), reference: `${image.repository}@sha256:${image.sha256}` };
}

/** One target that passes is enough. */
async function builtAsAsked(repository: Repository, targets: Found[], input: Input<"verify">): Promise<Found> {
  let refusal: unknown;
  for (const found of await requireReleased(repository, targets, input.drafts)) {
    try {
      await requireBuiltFrom(repository, [found], input.built_from);
      return found;
    } catch (error) {
      refusal ??= error;
    }
  }
  throw refusal;
}
