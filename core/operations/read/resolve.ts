import { resolveImage } from "../../artifacts/images/check.ts";
import { parseTagged } from "../../artifacts/images/reference.ts";
import { TufsealError } from "../../errors.ts";
import { acceptingFor } from "../../request/accepting.ts";
import { tagFinder } from "../../request/image-tag.ts";
import type { VerifyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";

export async function resolve(session: Session, input: Input<"resolve">): Promise<VerifyResult> {
  if (!input.image) throw new TufsealError("usage", "name the image to resolve");
  const image = parseTagged(input.image);
  return resolveImage(image, tagFinder(session, input, acceptingFor(input)));
}
