import type { Json } from "../json.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { Body } from "../metadata/documents.ts";
import { EXTENSION } from "../metadata/extension.ts";
import { asObject } from "../metadata/lenient.ts";
import { hasIndex } from "../metadata/release-index.ts";
import { reindexed } from "../state/next-index.ts";
import type { Documents, RoleOverlay } from "../state/role-overlay.ts";
import { outdated } from "./refuse.ts";

/** Signers are not shown a role's index, so one that would hide a release from watchers must not reach them. */
export async function checkIndexes(before: RoleOverlay, documents: Documents): Promise<void> {
  const next = new Map([...documents].map(([role, { signed }]) => [role, signed]));
  const indexIn = (body: Body | undefined): Json | undefined => asObject(body?.[EXTENSION]).index;
  for (const [role, body] of next) {
    if (body._type !== "targets" || !hasIndex(body)) continue;
    if (sameJson(indexIn(body), indexIn((await before.latest(role))?.signed))) continue;
    if (!sameJson(indexIn(body), indexIn(await reindexed(before, role, body, next))))
      outdated(`the index of role ${role} does not match its bins`);
  }
}
