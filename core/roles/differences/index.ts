import { formatDuration } from "../../duration.ts";
import type { Revision } from "../../gate/effect.ts";
import { dictionary } from "../../json.ts";
import type { Root, Targets } from "../../metadata/documents.ts";
import type { Extension } from "../../metadata/extension.ts";
import { formerNamesOf } from "../../metadata/former-names.ts";
import type { Difference } from "../../results.ts";
import type { Keyring } from "../../state/keyring.ts";
import { type Add, RoleReport } from "./roles.ts";
import { reportTargets } from "./targets.ts";

/** Everything that differs, for a person to review. Bins are folded into their role, so a move between them is nothing. */
export function differences(
  revisions: readonly Revision[],
  keyring?: Keyring,
  lifetimes?: Extension["online"],
): Difference[] {
  const found = new Map<string, Difference>();
  const add: Add = (role, action, subject, detail) => {
    found.set(`${role}\n${action}\n${subject}\n${detail}`, { role, action, subject, detail });
  };
  const targets = new Map<string, [Targets["targets"], Targets["targets"]]>();
  for (const { role, owner, before, after } of revisions) {
    const report = new RoleReport(add, keyring);
    if (after._type === "root") report.root(before as Root | undefined, after);
    else report.delegations(role, before as Targets | undefined, after);
    report.settings(owner, before, after);
    if (after._type === "root") continue;
    const [old, current] = targets.get(owner) ?? [dictionary(), dictionary()];
    targets.set(owner, [
      Object.assign(old, (before as Targets | undefined)?.targets),
      Object.assign(current, after.targets),
    ]);
  }
  const removed = new Set(
    [...found.values()].flatMap((one) => (one.action === "remove" && one.subject === "role" ? one.role : [])),
  );
  for (const { role, before, after } of revisions) {
    const [former = ""] = before ? [] : formerNamesOf(after);
    if (removed.has(former)) add(role, "change", "role", `renamed from ${former}`);
  }
  for (const [owner, [old, current]] of targets) reportTargets(add, owner, old, current);
  for (const [role, seconds] of Object.entries(lifetimes ?? {})) {
    if (seconds) add(role, "change", "setting", `expires ${formatDuration(seconds)}`);
  }
  return [...found.values()];
}
