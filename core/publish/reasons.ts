// A revocation that is repeated with another reason keeps its time, and takes that reason.
import type { Edits } from "../releases/edits.ts";
import { hadReason, withReason } from "../releases/former-reasons.ts";
import { isRevocation } from "../releases/removals.ts";
import type { Remembered } from "../releases/revocation.ts";
import { removalsOf } from "../releases/stored.ts";
import { rolesAt } from "../roles/planned-change.ts";
import { readGraph } from "../state/graph.ts";
import type { Keyring } from "../state/keyring.ts";
import { canSatisfy } from "../state/needs.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { ownerOf } from "../trust/lookup.ts";
import { type Selection, withKeyAtHand } from "./selection.ts";

/** Adds the edits that give the selection's records the reason, and those that the same run made in bins and channels. */
export async function correctReasons(
  overlay: RoleOverlay,
  keyring: Keyring,
  { recorded = [], warnings }: Selection,
  reason: string,
  edits: Edits,
): Promise<boolean> {
  const differing = (await withKeyAtHand(keyring, recorded)).filter(({ removal }) => removal.reason !== reason);
  // An old job that runs again must not put its reason back.
  const asked = differing.filter(({ removal }) => !hadReason(removal, reason));
  if (asked.length < differing.length)
    warnings.add("this reason was corrected before, and the correction stays: to go back to it, word it differently");
  if (asked.length === 0) return false;
  const runOf = ({ removal: { cause, release, sha256, sha512, at, reason: old } }: Remembered): string =>
    JSON.stringify([cause, release, cause === "target" && (sha256 ?? sha512), at, old]);
  const [runs, owners] = [new Set(asked.map(runOf)), new Set(asked.map(({ step }) => ownerOf(step)))];
  const all = [...(await readGraph(overlay, { bins: true })).values()].flatMap(({ steps: [step], verified }) =>
    (verified ? removalsOf(verified.signed) : []).map((removal) => ({ step, removal })),
  );
  const ofRuns = all.filter((one) => isRevocation(one.removal) && runs.has(runOf(one)));
  // A channel's copy has its original's bytes, which tells its records from those of another project's release.
  const hashes = new Set(ofRuns.flatMap(({ step, removal }) => (owners.has(ownerOf(step)) && removal.sha256) || []));
  const projects = new Set(
    [...asked, ...ofRuns.filter(({ removal }) => hashes.has(removal.sha256 ?? ""))].map(
      ({ step, removal }) => `${ownerOf(step)}\n${removal.project}`,
    ),
  );
  for (const { step, removal } of ofRuns) {
    const owner = ownerOf(step);
    if (!projects.has(`${owner}\n${removal.project}`)) continue;
    if (!owners.has(owner) && !(await canSatisfy(keyring, rolesAt([step])))) {
      warnings.add(`role ${owner} keeps the old reason for its copies: run the same revoke with that role's keys`);
      continue;
    }
    edits.forget(step, removal);
    edits.record(step, withReason(removal, reason));
  }
  return true;
}
