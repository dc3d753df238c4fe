import { parseTagged } from "../../artifacts/images/reference.ts";
import { imageTargetName } from "../../artifacts/images/target.ts";
import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { formatTime } from "../../metadata/documents.ts";
import { selectCopies } from "../../publish/draft/copies.ts";
import { type Drafter, rolesAt } from "../../publish/draft/draft.ts";
import { revocationOf } from "../../publish/draft/revocation.ts";
import { notPublished, type Selection, selectRelease, selectTargets } from "../../publish/draft/selection.ts";
import { openPublisher } from "../../publish/job.ts";
import { publish } from "../../publish/publish.ts";
import type { RoleOverlay } from "../../publish/state/role-overlay.ts";
import { whyGone } from "../../releases/gone.ts";
import { NO_BINS } from "../../releases/indexed-bins.ts";
import { revocationReason } from "../../request/revoke-input.ts";
import type { RevokeResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { rolesInScope, type Scope } from "../../trust/listing.ts";
import { chainOf, ownerOf, requireRole } from "../../trust/lookup.ts";

export async function revoke(session: Session, input: Input<"revoke">): Promise<RevokeResult> {
  const { images = [], prefix, role } = input;
  const targets = [...(input.targets ?? []), ...images.map((image) => imageTargetName(parseTagged(image), prefix))];
  const release = input.release?.normalize("NFC");
  if (targets.length > 0 === (release !== undefined))
    throw new TufsealError("usage", "give either targets or a release (--release) to revoke");
  const reason = revocationReason(input);
  const publisher = await openPublisher(session);
  const { keyring, host } = publisher;
  let last: Selection | undefined;
  let revoked: string[] = [];

  const drafter: Drafter = async ({ overlay }) => {
    if (role) await requireRole(overlay, role);
    const selection = release
      ? await selectRelease(overlay, keyring, release, input)
      : await selectTargets(overlay, keyring, targets, role);
    const scope = { paths: input.paths, roles: role ? [role] : undefined };
    const copies = await selectCopies(overlay, keyring, selection, { release, names: targets, scope });
    const { revokedIn } = selection;
    const found = [...selection.found, ...copies];
    if (release && found.length + revokedIn.length + selection.problems.size === 0)
      throw await noRelease(overlay, release, scope);
    const { changes, steps } = revocationOf(found, {
      cause: release ? "release" : "target",
      release,
      at: formatTime(host.now()),
      reason,
    });
    last = selection;
    // A retry of a parked revocation finds nothing left to do, and still reports the names.
    if (found.length > 0) revoked = [...new Set(found.map(({ name }) => name))];
    return {
      message: `Revoke ${release ? `release ${release}` : targets.slice(0, 3).join(", ")}`,
      roles: rolesAt(steps),
      queues: [...steps, ...revokedIn].map(ownerOf),
      withdraws: true,
      targets: found.map(({ name, step }) => ({ name, roles: chainOf(step) })),
      allow: { uncover: role !== undefined },
      changes: async () => changes,
    };
  };
  const result = await publish(publisher, drafter, { dryRun: input.dry_run });
  if (reason && revoked.length === 0) last?.warnings.add("this was revoked before, and keeps the reason given then");
  for (const message of last?.warnings ?? []) host.emit({ type: "warning", message });
  return { ...result, revoked, problems: [...(last?.problems ?? []), ...(result.problems ?? [])] };
}

async function noRelease(overlay: RoleOverlay, release: string, scope: Scope): Promise<TufsealError> {
  const what = `release ${quoteName(release)}`;
  const gone = whyGone((await rolesInScope(overlay, scope, NO_BINS)).values(), release);
  if (gone?.cause !== "retired") return notPublished(what, scope.roles?.[0]);
  return new TufsealError("not-found", `${what} ${gone.words} (keep), so there is nothing left to revoke`);
}
