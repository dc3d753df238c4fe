import { type FindTag, resolveImage } from "../artifacts/images/check.ts";
import { parseTagged } from "../artifacts/images/reference.ts";
import { imageTargetName } from "../artifacts/images/target.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { requireTarget } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import { toTarget } from "./target.ts";

export async function resolve(session: Session, input: Input<"resolve">): Promise<VerifyResult> {
  if (!input.image) throw new TufsealError("usage", "name the image to resolve");
  return resolveImage(parseTagged(input.image), tagFinder(session, input));
}

export function tagFinder(session: Session, { prefix, role: roles }: Input<"resolve">): FindTag {
  return async (image) => {
    const name = imageTargetName(image, prefix);
    const repository = await openRepository(session);
    const found = await requireTarget(repository, name, roles).catch((error: unknown) => {
      if (!hasCode(error, "not-found")) throw error;
      const advice = `there is no target ${name}. If it was signed under a prefix, give that prefix`;
      throw new TufsealError("not-found", `${image.repository}:${image.tag} is not signed: ${advice}`);
    });
    return toTarget(found);
  };
}
