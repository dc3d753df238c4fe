import { basename, resolve } from "node:path";
import { quoteName, targetName } from "../artifacts/names.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { checkFile } from "../trust/download.ts";
import { requireTarget } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import { toTarget } from "./target.ts";

export async function verify(session: Session, { file, as, prefix, role }: Input<"verify">): Promise<VerifyResult> {
  if (!file) throw new TufsealError("usage", "give a file or an image to verify");
  const name = as && !prefix ? as : targetName(prefix, as ?? basename(file));
  const found = await requireTarget(await openRepository(session), name, role).catch((error: unknown) => {
    if (as || !hasCode(error, "not-found")) throw error;
    const advice = "If it was signed under a prefix, give its full name (--as)";
    throw new TufsealError("not-found", `${quoteName(name)} is not signed in this repository. ${advice}`);
  });
  await checkFile(resolve(session.host.cwd, file), found.entry);
  return { target: toTarget(found) };
}
