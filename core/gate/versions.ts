import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { type Body, isExpired } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { fingerprintsOf } from "../metadata/signatures.ts";
import { binding, type NextRole } from "../state/required-signers.ts";
import type { Documents, RoleOverlay } from "../state/role-overlay.ts";
import { outdated, refuse } from "./refuse.ts";

/** The role's next version is higher and current, and can be signed. */
export function checkSuccessor(planned: NextRole, old: number, isOwn: boolean, now: Date): void {
  const { role, document } = planned;
  const body = document.signed;
  // A job's own plan steps over however many versions other files hold.
  const most = role === "root" ? old + 1 : isOwn ? Number.MAX_SAFE_INTEGER : old + LIMITS.versionJump;
  if (body.version <= old || body.version > most) {
    refuse(`role ${role} has version ${body.version}, and the next must be from ${old + 1} to ${most}`);
  }
  if (!isOwn && isExpired(body, now)) {
    throw new TufsealError("expired", `role ${role} expired at ${body.expires} while it waited`);
  }
  if (binding(planned).some(({ authority }) => fingerprintsOf(authority).size < authority.threshold)) {
    refuse(`role ${role} has fewer usable keys than its threshold: add keys, or lower the threshold`);
  }
}

/** The first of the roles that does not name the overlay's version as its predecessor. */
export async function brokenLink(overlay: RoleOverlay, documents: Documents): Promise<string | undefined> {
  for (const [role, { signed }] of documents) {
    const latest = await overlay.latest(role);
    if (extensionOf(signed).previous?.sha256 !== (latest && digestOf(latest))) return role;
  }
  return undefined;
}

/** The loser of a race leaves a validly signed, higher version, which knows nothing of what was published since. */
export async function checkDescent(
  overlay: RoleOverlay,
  { origin, documents }: { origin: string; documents: Documents },
) {
  const role = await brokenLink(overlay, documents);
  if (!role) return;
  if (origin !== "file") outdated(`role ${role} has changed since, or what it built on was rejected`);
  // Another tool that edits the live version leaves the name of its predecessor as it found it.
  const named = extensionOf(documents.get(role)?.signed as Body).previous?.sha256;
  const current = await overlay.latest(role);
  if (!current || !named || named === extensionOf(current.signed).previous?.sha256) return;
  outdated(`the file was made from an older version of role ${role}: make it again`);
}
