import { sampleOf } from "../gate/effect.ts";
import type { ApplyResult, Difference } from "../results.ts";
import { previewOf } from "../roles/differences/preview.ts";
import { nameKeys, refsOf } from "../roles/key-names.ts";
import { withLastingRecords } from "../roles/lasting-records.ts";
import { overlayAfter, planTrustChange, type TrustChange } from "../roles/trust-change.ts";
import { confirmation } from "../state/confirm.ts";
import type { Publisher } from "../state/job.ts";
import { orphanedCopies } from "../state/orphans.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { removeOrphanedCopies } from "./orphaned-copies.ts";
import { publish } from "./publish.ts";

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
    const planned = await planTrustChange(overlay, change);
    if (configCommit && (planned.roles.length > 0 || planned.online))
      planned.online = { ...planned.online, stamp: { config_commit: configCommit } };
    const { session, keyring } = publisher;
    const owners = [...new Set([...planned.roles.map(({ owner }) => owner), "snapshot", "timestamp"])];
    await keyring.open(...owners);
    await nameKeys(session, keyring, refsOf(session, owners));
    mayWithdraw = !!change.allow?.strand || !!change.allow?.empty?.size;
    const orphans = mayWithdraw ? await orphanedCopies(overlayAfter(overlay, change)) : [];
    const notes = [...(change.notes ?? [])];
    if (orphans.length > 0) notes.push(`channels would lose their promoted copies of that: ${sampleOf(orphans)}`);
    const shown = { ...(await previewOf(overlay, change, planned, publisher.keyring)), notes };
    last = shown;
    return { ...planned, confirm: () => confirm({ title: planned.message, digests: [], ...shown }) };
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
