import { TufsealError } from "../../errors.ts";
import type { CheckedChange } from "../../gate/check.ts";
import { sampleOf } from "../../gate/effect.ts";
import { strandedBy, surfacedBy } from "../../gate/effects.ts";
import { appendQuietly, tryToAppend } from "../../history/append.ts";
import { tryToCopyLog } from "../../history/upkeep.ts";
import { fingerprintsOf } from "../../metadata/signatures.ts";
import { publishPlanned } from "../../publish/publish.ts";
import { wordsFor } from "../../releases/removals.ts";
import type { WriteResult } from "../../results.ts";
import { differences } from "../../roles/differences/index.ts";
import { basisOf } from "../../roles/planned-change.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { faultsOf, isLost, type RoleNode, readGraph, requireIntact } from "../../state/graph.ts";
import { openPublisher, replay } from "../../state/job.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { clearWatermarks } from "../../state/watermark.ts";
import { withLostChanges } from "../../upkeep/recover/lost-changes.ts";
import { planRecovery, type RecoveryPlan } from "../../upkeep/recover/plan.ts";
import { type Recovery, readRecovery } from "../../upkeep/recover/state.ts";

const ROTATE = `until you run "tufseal rotate snapshot" and "tufseal rotate timestamp"`;
const REPEAT = "any revocation in it is undone, so repeat each one at once";
const LOWERS = {
  known: `clients that have seen a later snapshot refuse this one ${ROTATE}`,
  perhaps: `if the store has lost newer files, as when it comes from a backup, clients that saw them may refuse this one ${ROTATE}`,
};

/** Signs a new timestamp for a stored snapshot. The timestamp is the one file of which the store keeps no old version. */
export async function recover(session: Session, input: Input<"recover">): Promise<WriteResult> {
  const publisher = await openPublisher(session);
  const { host, keyring } = publisher;
  const confirm = confirmation(host, input.yes);
  publisher.trustsClock = input.trust_clock;
  let replaced: { tag: string | undefined } | undefined;
  const warned = new Set<string>();
  const warnOnce = (message: string): void => {
    if (!warned.has(message)) host.emit({ type: "warning", message });
    warned.add(message);
  };
  const result = await replay(publisher, async () => {
    const recovery = await readRecovery(publisher, input.snapshot);
    replaced ??= { tag: publisher.tag };
    if (replaced.tag !== publisher.tag)
      throw new TufsealError(
        "conflict",
        'another job has just published, so nothing was changed: check with "tufseal status" whether you still need to recover',
      );
    const basis = basisOf(recovery.live);
    const graph = await readGraph(basis.overlay, { bins: true });
    for (const node of graph.values()) if (isLost(node)) await requireNoLaterCopy(recovery, node);
    return withLostChanges(publisher, [recovery.live, ...recovery.later], input, async (lost) => {
      const { planned, revoked, unread, lowers, marksToClear } = await planRecovery(publisher, recovery, graph, lost);
      const revisions = planned.root
        ? [{ role: "root", owner: "root", before: basis.live.root.signed, after: planned.root }]
        : [];
      const agree = async (change: CheckedChange): Promise<void> => {
        const notes = [
          ...faultsOf(graph.values()),
          ...(await undone(change)),
          ...revocationNotes(revoked),
          ...unread.map((what) => `neither the store nor this machine has ${what}: ${REPEAT}`),
          ...(lowers ? [LOWERS[lowers]] : []),
        ];
        // A question shows the notes itself. Without one they come first, also where the answer is a refusal.
        if (input.yes || !host.confirm) for (const message of notes) warnOnce(message);
        await confirm({
          title: planned.message,
          digests: [],
          changes: differences(revisions, keyring),
          needs: [],
          notes,
        });
        // Otherwise the log would be restarted, and every saved checkpoint would fail.
        if (lost.longerLog) {
          const { from, checkpoint } = lost.longerLog;
          await tryToCopyLog(recovery.live, checkpoint, {
            from,
            dest: publisher.store,
            host,
            sent: new Map(),
            deep: true,
          });
        }
        // No later snapshot leads to what is undone, so it is logged now or never.
        await appendQuietly(publisher);
        await clearWatermarks(marksToClear);
      };
      return publishPlanned(publisher, basis, { ...planned, confirm: agree });
    });
  });
  await tryToAppend(publisher, { restart: true });
  return result;
}

/** A later snapshot may still have the role that this one has lost. */
async function requireNoLaterCopy({ live, later }: Recovery, node: RoleNode): Promise<void> {
  const { role } = node.steps[0];
  const others = later.filter((state) => state.entryOf(role)?.version !== live.entryOf(role)?.version);
  if (!node.failure || others.length === 0) return;
  for (const state of others) {
    if (!(await readGraph(new RoleOverlay(state), { bins: true })).get(role)?.verified) continue;
    const advice = `Or name a later snapshot, which has role ${role} (--snapshot ${state.snapshot.signed.version})`;
    throw new TufsealError(node.failure.code, `${node.failure.message}. ${advice}`);
  }
  requireIntact([node]);
}

/** What clients lose and get back. */
async function undone({ before, after, effect: { targets } }: CheckedChange): Promise<string[]> {
  if (before.live === after.live) return [];
  const [lost, back] = [strandedBy(targets, {}), surfacedBy(targets)];
  const [then, since] = await Promise.all([readGraph(after), readGraph(before)]);
  const keysOf = (node: RoleNode | undefined) => (node ? fingerprintsOf(node.steps[0].edge.authority) : new Set());
  const rekeyed = [...then].filter(([role, node]) =>
    [...keysOf(node)].some((key) => !keysOf(since.get(role)).has(key)),
  );
  return [
    ...rekeyed.map(([role]) => `role ${role} trusts a key again that was removed since: rotate or replace it at once`),
    `whatever was published after it, up to snapshot ${before.live?.snapshot.signed.version}, is undone`,
    ...(lost.length > 0 ? [`clients no longer get ${sampleOf(lost)}: sign them again`] : []),
    ...(back.length > 0 ? [`clients get ${sampleOf(back)} again`] : []),
  ];
}

/** Every one is named, since the state that made it may be a thief's, and since a team must repeat those that are lost. */
function revocationNotes(revoked: RecoveryPlan["revoked"]): string[] {
  return [...revoked].flatMap(([role, { revocations, isKept }]) =>
    [...revocations].map(([what, { removal, isListed }]) => {
      const fact = `${what} in role ${role} ${wordsFor(removal)}`;
      if (isKept) return `${fact}, and stays revoked`;
      const lost = `${fact}, and this job cannot sign that role to keep that`;
      if (isListed) return `${lost}. Clients get it again, so its team must revoke it again at once`;
      return `${lost}. Its team must not run the job that signed it again, or else must revoke it again`;
    }),
  );
}
