import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { checkSignatures, describeCheck } from "../../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Repository } from "../../trust/repository.ts";
import { type Draft, documentsOf } from "../draft/draft.ts";
import type { Publisher } from "../job.ts";
import { awaitAnnounced } from "../state/lease.ts";
import { binding, type RoleDraft } from "../state/required-signers.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { rootChain } from "../state/roots.ts";
import { refuseBorrowed } from "./borrowed-keys.ts";
import { checkClock } from "./clock.ts";
import { type Candidate, type Inspection, inspect } from "./inspect.ts";
import { checkPlainNames } from "./plain-names.ts";
import { artifactPaths, missingArtifact, reuseRoleFile } from "./stored.ts";

/** Role versions that have passed every rule against one live state: all that `commit` accepts. */
class Checked {
  readonly #roles: readonly RoleDraft[];

  constructor(
    readonly live: Repository | undefined,
    roles: readonly RoleDraft[],
  ) {
    this.#roles = roles;
  }

  get roles(): readonly RoleDraft[] {
    return this.#roles;
  }

  /** The same versions with more signatures. */
  withSignatures(signed: readonly RoleDraft[]): Checked {
    const same = this.#roles.every(({ document }, at) => document.message === signed[at]?.document.message);
    if (!same || signed.length !== this.#roles.length) throw new Error("these are not the roles that were checked");
    return new Checked(this.live, signed);
  }
}

export type { Checked };

/** The gate. Judges each candidate on top of those before it, and writes nothing. */
export async function check(
  publisher: Publisher,
  overlay: RoleOverlay,
  candidates: readonly [Candidate, ...Candidate[]],
): Promise<Checked> {
  const { live } = overlay;
  if (overlay.unpublished.size > 0) throw new Error("only the live state can be published on");
  const roles = new Map<string, RoleDraft>();
  let before = overlay;
  for (const candidate of candidates) {
    const inspection = await inspectFor(publisher, before, candidate);
    const own = candidate.origin === "command";
    for (const role of own ? inspection.roles : await checkSignedElsewhere(publisher, live, inspection))
      roles.set(role.role, role);
    before = before.with(candidate.documents);
  }
  return new Checked(live, [...roles.values()]);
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
  if (live) await checkPlainNames(publisher, live, inspection.revisions);
  return inspection;
}

export function candidateOf({ changesTrust, allow }: Draft, roles: readonly RoleDraft[]): Candidate {
  return { origin: "command", documents: documentsOf(roles), signers: changesTrust ? undefined : roles, allow };
}

/** Roles that this job did not make come with all their signatures, and their artifacts are in the store. */
async function checkSignedElsewhere(publisher: Publisher, live: Repository | undefined, inspection: Inspection) {
  for (const draft of inspection.roles) {
    for (const { authority } of binding(draft)) {
      const signatures = checkSignatures(draft.document, authority);
      if (signatures.met) continue;
      throw new TufsealError(
        "signature",
        `role ${draft.role} has ${describeCheck(signatures)}: have it signed by the rest`,
      );
    }
  }
  if (!live) return inspection.roles;
  const announced = await awaitAnnounced(publisher, live, artifactPaths(inspection));
  const missing = await missingArtifact(live, inspection, announced);
  if (missing) throw new TufsealError("not-found", `${missing}: upload it as targets/<folder>/<sha256>.<name> first`);
  return mapLimited(inspection.roles, DEFAULT_PARALLEL, (role) => reuseRoleFile(live.source, role));
}
