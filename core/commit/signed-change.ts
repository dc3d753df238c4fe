import { mapLimited } from "../concurrency.ts";
import type { CheckedChange } from "../gate/check.ts";
import { checkSize } from "../gate/usable/size.ts";
import { artifactPaths, requireArtifacts } from "../gate/usable/stored.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Publisher } from "../state/job.ts";
import { awaitAnnounced } from "../state/lease.ts";
import { binding, type NextRole } from "../state/required-signers.ts";
import { prepareRegistries } from "./registries.ts";
import { reuseRoleFile } from "./role-files.ts";
import { signRoles } from "./signing.ts";

declare const signed: unique symbol;

/** A checked change whose roles have all their signatures: all that `commit` accepts. */
export interface SignedChange extends CheckedChange {
  readonly [signed]: true;
}

/** Sizes and thresholds need the signatures, so they are checked here and not at the gate. */
export async function signChange(publisher: Publisher, checked: CheckedChange): Promise<SignedChange> {
  await prepareRegistries(publisher, checked);
  const isOwn = checked.signedElsewhere.length === 0;
  const roles = await (isOwn ? signRoles(publisher.keyring, checked.roles) : takeAsSigned(publisher, checked));
  for (const role of roles) {
    checkSize(role.role, role.document);
    requireEnoughSignatures(publisher, role);
  }
  return { ...checked, roles } as CheckedChange as SignedChange;
}

/** This job cannot send the artifacts of a change that was made elsewhere again, so it waits for a running gc. */
async function takeAsSigned(publisher: Publisher, { before: { live }, roles, signedElsewhere }: CheckedChange) {
  if (!live) return roles;
  for (const inspection of signedElsewhere) {
    const announced = await awaitAnnounced(publisher, live, artifactPaths(inspection));
    if (announced.length > 0) await requireArtifacts(live, inspection, announced);
  }
  return mapLimited(roles, DEFAULT_PARALLEL, (role) => reuseRoleFile(live.source, role));
}

/** Each signature was verified when it was added, so they need only be counted. */
function requireEnoughSignatures({ keyring }: Publisher, role: NextRole): void {
  for (const { authority } of binding(role)) {
    const count = role.document.signatures.filter(({ keyid }) => authority.keys.has(keyid)).length;
    if (count < authority.threshold) throw keyring.noKey(role.owner, authority);
  }
}
