import { basename, resolve } from "node:path";
import { verifyImage } from "../artifacts/images/check.ts";
import { quoteName, targetName } from "../artifacts/names.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { checkFile } from "../trust/download.ts";
import { requireTarget } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import { tagFinder } from "./resolve.ts";
import { toTarget } from "./target.ts";

export async function verify(session: Session, input: Input<"verify">): Promise<VerifyResult> {
  const subject = subjectOf(input);
  if ("image" in subject) return verifyImage(subject.image, session, tagFinder(session, input));
  const { file, name } = subject;
  const { as, role } = input;
  const found = await requireTarget(await openRepository(session), name, role).catch((error: unknown) => {
    if (as || !hasCode(error, "not-found")) throw error;
    const advice = "If it was signed under a prefix, give its full name (--as)";
    throw new TufsealError("not-found", `${quoteName(name)} is not signed in this repository. ${advice}`);
  });
  await checkFile(resolve(session.host.cwd, file), found.entry);
  return { target: toTarget(found) };
}

/** An image, or a file and the name that it should be signed under. */
export function subjectOf({
  file,
  image,
  as,
  prefix,
}: Input<"verify">): { image: string } | { file: string; name: string } {
  if (image && !file && !as) return { image };
  if (file && !image) return { file, name: as && !prefix ? as : targetName(prefix, as ?? basename(file)) };
  throw new TufsealError("usage", "give either a file (and its name, as) or an image to verify");
}
