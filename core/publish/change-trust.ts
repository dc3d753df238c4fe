import type { ApplyResult, Difference } from "../results.ts";
import { confirmation } from "./confirm.ts";
import { sampleOf } from "./differences/effect.ts";
import { previewOf } from "./differences/preview.ts";
import { withLastingRecords } from "./draft/lasting-records.ts";
import { draftTrustChange, overlayAfter, type TrustChange } from "./draft/trust-change.ts";
import type { Publisher } from "./job.ts";
import { nameKeys, refsOf } from "./key-names.ts";
import { removeOrphanedCopies } from "./orphaned-copies.ts";
import { publish } from "./publish.ts";
import { orphanedCopies } from "./state/orphans.ts";
import type { RoleOverlay } from "./state/role-overlay.ts";

/** Publishes or parks a change to who is trusted, once a person has agreed to it. */
export async function changeTrust(
  publisher: Publisher,
  yes: boolean | undefined,
  changeFor: (overlay: RoleOverlay) => Promise<TrustChange & { configCommit?: string }>,
): Promise<ApplyResult> {
  const confirm = confirmation(publisher.host, yes);
  let last: { changes: Difference[]; notes: string[] } = { changes: [], notes: [] };
  let mayWithdraw = false;
  const result = await publish(publisher, async ({ overlay }) => {
    const { configCommit, ...wanted } = await changeFor(overlay);
    const change = await withLastingRecords(overlay, wanted);
    const draft = await draftTrustChange(overlay, change);
    if (configCommit && (draft.roles.length > 0 || draft.online))
      draft.online = { ...draft.online, stamp: { config_commit: configCommit } };
    const { session, keyring } = publisher;
    const owners = [...new Set([...draft.roles.map(({ owner }) => owner), "snapshot", "timestamp"])];
    await keyring.open(...owners);
    await nameKeys(session, keyring, refsOf(session, owners));
    mayWithdraw = !!change.allow?.strand || !!change.allow?.empty?.size;
    const orphans = mayWithdraw ? await orphanedCopies(overlayAfter(overlay, change)) : [];
    const notes = [...(change.notes ?? [])];
    if (orphans.length > 0) notes.push(`channels would lose their promoted copies of that: ${sampleOf(orphans)}`);
    const shown = { ...(await previewOf(overlay, change, draft, publisher.keyring)), notes };
    last = shown;
    return { ...draft, confirm: () => confirm({ title: draft.message, digests: [], ...shown }) };
  });
  if (yes || result.outcome === "unchanged")
    for (const message of last.notes) publisher.host.emit({ type: "warning", message });
  if (!mayWithdraw || result.outcome === "parked") return { ...result, changes: last.changes };
  const after = await removeOrphanedCopies(publisher);
  return {
    ...(after.outcome === "published" ? after : result),
    roles: [...new Map([...result.roles, ...after.roles].map((one) => [one.role, one])).values()],
    pending: after.pending,
    changes: last.changes,
    problems: [...(result.problems ?? []), ...(after.problems ?? [])],
  };
}
