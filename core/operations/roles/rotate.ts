import { roleLayout } from "../../config/layout.ts";
import { TufsealError } from "../../errors.ts";
import type { RotateResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openPublisher } from "../../state/job.ts";
import { rotateDue } from "./rotate-due.ts";
import { rotateHistoryKey } from "./rotate-history.ts";
import { rotateRoles } from "./rotate-roles.ts";

export async function rotate(session: Session, { role, due, within, yes }: Input<"rotate">): Promise<RotateResult> {
  if (within && !due) throw new TufsealError("usage", "within needs due (--due): give both, or leave within out");
  if (due) return rotateDue(session, { role, within, yes });
  if (!role)
    throw new TufsealError(
      "usage",
      "name the role to rotate, or ask for those whose keys are past max_key_age (--due)",
    );
  const publisher = await openPublisher(session);
  const isLogs = role === "history" && !roleLayout(session.layout, role) && session.layout?.historyKey !== undefined;
  const result = await (isLogs ? rotateHistoryKey(publisher, yes) : rotateRoles(session, publisher, [role], { yes }));
  return { ...result, problems: result.problems ?? [] };
}
