import { imageTargetName } from "../artifacts/images/index.ts";
import { parseTagged } from "../artifacts/images/reference.ts";
import { imageReference } from "../artifacts/images/target.ts";
import { TufsealError } from "../errors.ts";
import type { VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { requireTarget } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import { toTarget } from "./target.ts";

export async function resolve(session: Session, { image, prefix, role }: Input<"resolve">): Promise<VerifyResult> {
  if (!image) throw new TufsealError("usage", "name the image to resolve");
  const name = imageTargetName(parseTagged(image), prefix);
  const target = toTarget(await requireTarget(await openRepository(session), name, role));
  return { target, reference: imageReference(target) };
}
