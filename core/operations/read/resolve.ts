import { resolveImage } from "../../artifacts/images/check.ts";
import { parseTagged } from "../../artifacts/images/reference.ts";
import { TufsealError } from "../../errors.ts";
import { acceptingFor } from "../../request/accepting.ts";
import { channelTag } from "../../request/channel-image.ts";
import { tagFinder } from "../../request/image-tag.ts";
import type { VerifyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openRepository } from "../../trust/open.ts";

export async function resolve(session: Session, input: Input<"resolve">): Promise<VerifyResult> {
  if (!input.image) throw new TufsealError("usage", "name the image to resolve");
  const image = parseTagged(input.image);
  const repository = await openRepository(session);
  const tag = (await channelTag(repository, input.image, input)) ?? image.tag;
  return resolveImage({ ...image, tag }, tagFinder(session, input, acceptingFor(input), repository));
}
