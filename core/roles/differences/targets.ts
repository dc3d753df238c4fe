import { quoteName } from "../../artifacts/names.ts";
import { isObject } from "../../json.ts";
import { sameJson, toJsonText } from "../../metadata/canonical.ts";
import type { TargetEntry, Targets } from "../../metadata/documents.ts";
import {
  draftsOf,
  isExecutable,
  membershipsOf,
  type Promotion,
  promotionOf,
  TARGET_FIELD,
} from "../../metadata/target-fields.ts";
import type { Add } from "./roles.ts";

export function reportTargets(add: Add, role: string, old: Targets["targets"], current: Targets["targets"]): void {
  for (const [name, entry] of Object.entries(old)) {
    if (!current[name]) add(role, "remove", "target", `${name} (${describeTarget(entry)})`);
  }
  for (const [name, entry] of Object.entries(current)) {
    const was = old[name];
    if (!was) add(role, "add", "target", `${name} (${describeTarget(entry)})`);
    else if (!sameJson(was, entry)) {
      add(role, "change", "target", `${name} (${describeTarget(was)}) → (${describeTarget(entry)})`);
    }
  }
}

/** The gate holds a copy to its original. Nothing holds an installer, so an approver must not take it for one. */
function originOf({ from, installer }: Promotion): string {
  return installer
    ? `an installer for ${quoteName(installer.url)}, written by the job that promotes`
    : `promoted from ${from}`;
}

function describeTarget(entry: TargetEntry): string {
  const { [TARGET_FIELD]: _, ...custom } = isObject(entry.custom) ? entry.custom : {};
  const promotion = promotionOf(entry);
  return [
    `${entry.length} bytes`,
    ...Object.entries(entry.hashes).map(([algorithm, hash]) => `${algorithm} ${hash}`),
    ...(isExecutable(entry) ? ["executable"] : []),
    ...membershipsOf(entry).map(({ name }) => `release ${name}`),
    ...draftsOf(entry).map(({ name, keep }) => `draft ${name}${keep ? ` (keep ${keep})` : ""}`),
    ...(promotion ? [originOf(promotion)] : []),
    ...(Object.keys(custom).length > 0 ? [`custom ${toJsonText(custom)}`] : []),
  ].join(", ");
}
