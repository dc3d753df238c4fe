import { TufsealError } from "../../errors.ts";
import { type Body, isExpired } from "../../metadata/documents.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import { ownerOf } from "../../trust/lookup.ts";

/** Root, and each role that a client visits for one of the names, if it has expired. `renewed` roles are passed over. */
export async function expiredOnTheWay(
  overlay: RoleOverlay,
  names: readonly string[],
  now: Date,
  renewed: ReadonlySet<string> = new Set(),
): Promise<string[]> {
  const bodies = new Map<Body, string>(overlay.root && [[overlay.root.signed, "root"]]);
  for (const name of names) {
    for (const { step, body } of (await overlay.lookUp(name)).visited) {
      // A role that cannot be trusted stands there as an empty version 0.
      if (body.version > 0 && !renewed.has(step.role)) bodies.set(body, ownerOf(step));
    }
  }
  return [...new Set([...bodies].flatMap(([body, role]) => expiryProblem(role, body, now)))];
}

export function expiryProblem(role: string, body: Body, now: Date): string[] {
  if (!isExpired(body, now)) return [];
  const refused = body._type === "targets" && role !== "targets" ? "the names that lead through it" : "the repository";
  const cure = `run "tufseal refresh" with that role's keys`;
  return [`role ${role} expired at ${body.expires}, so clients refuse ${refused}: ${cure}`];
}

/** No client could get such a release, so it is not signed. */
export async function refuseExpired(overlay: RoleOverlay, names: readonly string[], now: Date, renewed: Set<string>) {
  const problems = await expiredOnTheWay(overlay, names, now, renewed);
  if (problems.length > 0) throw new TufsealError("expired", problems.join("\n"));
}
