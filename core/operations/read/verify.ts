import { verifyImage } from "../../artifacts/images/check.ts";
import { acceptingFor } from "../../request/accepting.ts";
import { digestAlone, requireDigest } from "../../request/image-digest.ts";
import { havePlatform } from "../../request/image-platforms.ts";
import { tagFinder } from "../../request/image-tag.ts";
import { verifyMirrored } from "../../request/mirrored-image.ts";
import { FileMatcher } from "../../request/verify-file.ts";
import { subjectOf, verifyEach } from "../../request/verify-input.ts";
import type { VerifyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openRepository } from "../../trust/open.ts";
import { toTarget } from "../../trust/target.ts";

export async function verify(session: Session, input: Input<"verify">): Promise<VerifyResult> {
  const accept = acceptingFor(input);
  const subject = await subjectOf(input, session.host);
  if ("image" in subject) {
    if (input.as) return verifyMirrored(session, { image: subject.image, as: input.as }, input, accept);
    const image = digestAlone(subject.image);
    if (!image)
      return verifyImage(subject.image, session, tagFinder(session, input, accept), async (target, sha256) =>
        (await havePlatform(session, await openRepository(session), [target], sha256)).includes(true),
      );
    const repository = await openRepository(session);
    const found = await accept(repository, await requireDigest(session, repository, image, input));
    return { target: toTarget(found), reference: `${image.repository}@sha256:${image.sha256}` };
  }
  const repository = await openRepository(session);
  const matcher = new FileMatcher(repository, input, session.host.signal);
  return verifyEach(subject.files, async (file) =>
    toTarget(await accept(repository, (await matcher.match(file)).reverse())),
  );
}
