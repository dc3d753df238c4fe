import type { FindTag } from "../artifacts/images/check.ts";
import { imageTargetName } from "../artifacts/images/target.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { requireBuiltFrom } from "../provenance/built-from.ts";
import { requireTarget } from "../releases/require-target.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { openRepository } from "../trust/open.ts";
import { toTarget } from "../trust/target.ts";

export function tagFinder(session: Session, { prefix, role: roles, built_from }: Input<"verify">): FindTag {
  return async (image) => {
    const name = imageTargetName(image, prefix);
    const repository = await openRepository(session);
    const found = await requireTarget(repository, name, roles).catch((error: unknown) => {
      if (!hasCode(error, "not-found")) throw error;
      const advice = `there is no target ${name}. If it was signed under a prefix, give that prefix`;
      throw new TufsealError("not-found", `${image.repository}:${image.tag} is not signed: ${advice}`);
    });
    await requireBuiltFrom(repository, [found], built_from);
    return toTarget(found);
  };
}
