import { TufsealError } from "../errors.ts";
import { checkSignatures, describeCheck } from "../metadata/signatures.ts";
import type { Publisher } from "../state/job.ts";
import { binding, type NextRole } from "../state/required-signers.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { rootChain } from "../state/roots.ts";
import type { Repository } from "../trust/repository.ts";
import { refuseBorrowed } from "./borrowed-keys.ts";
import type { Candidate, Change, OnlineChange } from "./change.ts";
import { combinedEffect, type Effect, effectOfTrust } from "./effect.ts";
import { type Inspection, inspect } from "./inspect.ts";
import { checkClock } from "./usable/clock.ts";
import { requireConsistentSnapshots } from "./usable/form.ts";
import { checkPlainNames, overwrittenIn } from "./usable/plain-names.ts";
import { requireArtifacts } from "./usable/stored.ts";

declare const passed: unique symbol;

/** A change that has passed every rule against one live state. Only `check` makes one. */
export interface CheckedChange {
  readonly [passed]: true;
  readonly before: RoleOverlay;
  readonly after: RoleOverlay;
  /** What clients get differently once it is published. */
  readonly effect: Effect;
  readonly roles: readonly NextRole[];
  readonly online: OnlineChange;
  /** What the candidates that this job did not make would do. Their roles come with all their signatures. */
  readonly signedElsewhere: readonly Inspection[];
}

/** The gate. Judges each candidate on top of those before it. It writes nothing, signs nothing and never waits. */
export async function check(
  publisher: Publisher,
  before: RoleOverlay,
  { candidates, online = {}, returnsTo }: Change,
): Promise<CheckedChange> {
  const base = returnsTo ?? before;
  const { live } = base;
  if (base.unpublished.size > 0) throw new Error("only the live state can be published on");
  if (live) checkClock(publisher, live);
  const inspections: Inspection[] = [];
  const signedElsewhere: Inspection[] = [];
  let after = base;
  for (const candidate of candidates) {
    const inspection = await inspectFor(publisher, after, candidate);
    if (candidate.origin !== "command") signedElsewhere.push(await checkSignedElsewhere(live, inspection));
    inspections.push(inspection);
    after = after.with(candidate.documents);
  }
  if (!after.root) throw new Error("a first version needs a root");
  requireConsistentSnapshots(after.root.signed);
  const roles = new Map(inspections.flatMap((one) => one.roles).map((role) => [role.role, role]));
  const effect = returnsTo ? await effectOfTrust(before, after) : combinedEffect(inspections.map((one) => one.effect));
  const checked = { before, after, effect, roles: [...roles.values()], online, signedElsewhere };
  return checked as Omit<CheckedChange, typeof passed> as CheckedChange;
}

/** The rules for one candidate, as they hold for this job. A change is parked only if it passes them. */
export async function inspectFor(
  publisher: Publisher,
  overlay: RoleOverlay,
  candidate: Candidate,
): Promise<Inspection> {
  const { live } = overlay;
  if (live) checkClock(publisher, live);
  if (live && candidate.documents.has("root")) await rootChain(live.source, live.root);
  const inspection = await inspect(overlay, candidate, publisher.host.now());
  if (live && candidate.origin === "command" && !inspection.changesTrust)
    await refuseBorrowed(live, publisher.keyring, inspection.roles);
  if (live) await checkPlainNames(publisher, live, () => overwrittenIn(inspection));
  return inspection;
}

/** Roles that this job did not make come with all their signatures, and their artifacts are in the store. */
async function checkSignedElsewhere(live: Repository | undefined, inspection: Inspection): Promise<Inspection> {
  for (const planned of inspection.roles) {
    for (const { authority } of binding(planned)) {
      const signatures = checkSignatures(planned.document, authority);
      if (signatures.met) continue;
      throw new TufsealError(
        "signature",
        `role ${planned.role} has ${describeCheck(signatures)}: have it signed by the rest`,
      );
    }
  }
  if (live) await requireArtifacts(live, inspection);
  return inspection;
}
