import { canAddSignature, signRoles } from "../commit/signing.ts";
import { mapLimited } from "../concurrency.ts";
import { inspectFor } from "../gate/check.ts";
import { entryChanges } from "../gate/effect.ts";
import { refuse } from "../gate/refuse.ts";
import { rejectedProposals } from "../gate/rejected.ts";
import { brokenLink } from "../gate/versions.ts";
import { currentActor } from "../history/actor.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { Document } from "../metadata/documents.ts";
import { lifetimeOf } from "../metadata/lifetime.ts";
import { shortId } from "../metadata/signatures.ts";
import { promotionOf } from "../metadata/target-fields.ts";
import type { WriteResult } from "../results.ts";
import { nameKeys, refsOf } from "../roles/key-names.ts";
import {
  announce,
  type Basis,
  candidateOf,
  nextRoles,
  type PlannedChange,
  type Planner,
  queuesOf,
} from "../roles/planned-change.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { findFreeVersion, type Publisher } from "../state/job.ts";
import type { NextRole } from "../state/required-signers.ts";
import { binding } from "../state/required-signers.ts";
import { documentsOf, type RoleOverlay } from "../state/role-overlay.ts";
import { holdsKey } from "./choose.ts";
import { releasesOf } from "./describe.ts";
import type { ValidProposal } from "./judge.ts";
import { onlyPromotes } from "./judge.ts";
import { parkedCommit } from "./parked-commit.ts";
import { PendingQueues, revokes } from "./pending-queues.ts";
import { contentDigest, parkedOf, propose, queuesFor } from "./proposal.ts";
import { isSigned } from "./review.ts";
import { IN_ANY_ORDER, withVariants } from "./variants.ts";

/** Leaves a change that this job cannot publish in `pending/`, as one proposal. `onLive` is its plan for the live roles. */
export async function park(
  publisher: Publisher,
  basis: Basis,
  planner: Planner,
  onLive: PlannedChange,
): Promise<WriteResult> {
  const { host, keyring, session } = publisher;
  const queues = await PendingQueues.open(publisher, basis.live, queuesOf(onLive));
  for (const reason of new Set([...keyring.absences("snapshot"), ...keyring.absences("timestamp")])) {
    host.emit({ type: "info", message: `This job cannot publish: ${reason}` });
  }
  await nameKeys(session, keyring, refsOf(session, onLive.changesTrust ? undefined : queuesOf(onLive)));
  if (onLive.changesTrust) return parkTrustChange(publisher, basis, queues, onLive);

  const { overlay, heads, beside, warnings } = await pendingHeads(publisher, basis, queues, onLive);
  for (const message of warnings) host.emit({ type: "warning", message });
  const order = heads.flatMap(releasesOf).reduce((next, one) => Math.max(next, one.order + 1), basis.order);
  const planned = heads.length > 0 ? await planner({ ...basis, overlay, order }) : onLive;
  await announce(publisher, planned, "parked");
  const roles = await proposedRoles(publisher, overlay, planned);

  // Where a retried job finds its work waiting already, it reports that proposal.
  const done = onLive.roles.filter(({ owner }) => !roles.some((role) => role.owner === owner));
  const earlier = [...new Set(done.flatMap(({ owner }) => alreadyParked(heads, owner, onLive) ?? []))];
  if (earlier.length > 0) await queues.sign(earlier);
  const digests = earlier.map(({ digest }) => digest);
  if (roles.length > 0) digests.push(await add(publisher, queues, roles, false));
  await requireValid(queues, digests);
  if (beside.length > 0) await makeIndependent(publisher, queues, basis.overlay, digests, beside);
  return queues.save(`Propose: ${planned.message}`, digests);
}

/** The waiting changes to build on: those that a threshold has signed, or that this job's own keys have. */
export async function pendingHeads(
  { keyring }: Publisher,
  basis: Basis,
  queues: PendingQueues,
  { channel }: PlannedChange,
) {
  let { overlay } = basis;
  const heads: ValidProposal[] = [];
  const beside: ValidProposal[] = [];
  const warnings: string[] = [];
  for (const proposal of queues.valid) {
    if (proposal.changesTrust) continue;
    if (channel && !isSigned(proposal) && promotesElsewhere(proposal, channel)) {
      // An approval covers all that a change builds on, so this one would have to wait for that one's reviewers.
      beside.push(proposal);
      continue;
    }
    if (await brokenLink(overlay, proposal.documents)) continue;
    if (isSigned(proposal) || (proposal.endorsed && !canAddSignature(keyring, proposal.roles))) {
      heads.push(proposal);
      overlay = overlay.with(proposal.documents);
    } else {
      // Signing on top of it would lend this job's key to content that only another key has vouched for.
      const problem = `the pending change ${shortId(proposal.digest)} was signed by other keys, so this change does not include it`;
      warnings.push(`${problem}. Once either is published, the other must be made again`);
    }
  }
  return { overlay, heads, beside, warnings };
}

/** Lets this job's promotion and those `beside` it be approved one after the other, and says where that cannot be. */
async function makeIndependent(
  publisher: Publisher,
  queues: PendingQueues,
  live: RoleOverlay,
  own: readonly string[],
  beside: readonly ValidProposal[],
): Promise<void> {
  const { keyring, host } = publisher;
  const digests = new Set([...own, ...beside.map(({ digest }) => digest)]);
  const all = queues.valid.filter(({ digest }) => digests.has(digest));
  const mine = all.find(({ digest }) => own.includes(digest));
  const promotions = all.filter((one) => {
    // A variant includes the others, so it may have no signature that they lack.
    const hasSameSigners = one.endorsed && !canAddSignature(keyring, one.roles) && holdsKey(keyring, one);
    const hasSameBase = sameJson(digestsOf(one.ancestors), digestsOf(mine?.ancestors ?? []));
    const isOpen = !isSigned(one) && one.queues.length === 1 && one.queue === mine?.queue;
    return hasSameSigners && hasSameBase && isOpen && onlyPromotes(one);
  });
  const start = (mine?.ancestors ?? []).reduce((roles, one) => roles.with(one.documents), live);
  const stored = mine && promotions.includes(mine) ? await withVariants(publisher, start, promotions) : [];
  for (const one of stored) queues.put([(mine as ValidProposal).queue], one);
  const warn = (message: string) => host.emit({ type: "warning", message });
  for (const { digest, queue } of beside.filter((one) => !stored.some(({ digest }) => digest === one.digest))) {
    const problem = `the pending promotion ${shortId(digest)} is to another channel of role ${queue}`;
    warn(`${problem}. Either can be approved first, and the other must then be made again`);
  }
  if (stored.length > IN_ANY_ORDER)
    warn(
      `${stored.length} promotions are pending in role ${mine?.queue}: approve the oldest first, or the others must be made again`,
    );
}

function digestsOf(proposals: readonly ValidProposal[]): string[] {
  return proposals.map(({ digest }) => digest);
}

function promotesElsewhere(proposal: ValidProposal, channel: string): boolean {
  const isPromotion = proposal.added.some(({ entry }) => promotionOf(entry)) && !revokes(proposal);
  return isPromotion && !proposal.effect.targets.some(({ name }) => name.startsWith(channel));
}

/** The role's newest waiting proposal that touches the plan's targets. */
function alreadyParked(heads: readonly ValidProposal[], owner: string, { targets = [] }: PlannedChange) {
  const own = heads.filter(({ queues }) => queues.includes(owner));
  const names = new Set(targets.map(({ name }) => name));
  const touches = ({ revisions }: ValidProposal): boolean =>
    revisions.flatMap(entryChanges).some(({ name }) => names.has(name));
  return own.findLast(touches) ?? own.at(-1);
}

async function parkTrustChange(
  publisher: Publisher,
  { overlay }: Basis,
  queues: PendingQueues,
  planned: PlannedChange,
) {
  await announce(publisher, planned, "parked");
  const roles = await proposedRoles(publisher, overlay, planned);
  const content = contentDigest(documentsOf(roles));
  const twin = queues.valid.find(
    (one) => contentDigest(one.documents) === content && isFresh(one, publisher.host.now()),
  );
  // If the same change is waiting already, this job's signatures go to that one.
  if (twin) await queues.sign([twin]);
  const digest = twin?.digest ?? (await add(publisher, queues, roles, true));
  await requireValid(queues, [digest]);
  return queues.settle([{ digest }], `Propose: ${planned.message}`);
}

/** The content's digest leaves out the expiry, which a store writer with no key could otherwise choose. */
function isFresh({ endorsed, documents }: ValidProposal, now: Date): boolean {
  const lasts = ({ signed }: Document): boolean =>
    Date.parse(signed.expires) > now.getTime() + lifetimeOf(signed) * 750;
  return endorsed || [...documents.values()].every(lasts);
}

/** The plan's roles, checked as a publish would check them, and bound to each other and to their effect. */
async function proposedRoles(publisher: Publisher, overlay: RoleOverlay, planned: PlannedChange): Promise<NextRole[]> {
  const changes = (await planned.changes?.(false)) ?? [];
  if (planned.roles.length === 0) return [];
  // Others will sign this very version, so it must be one that no file holds.
  await mapLimited(planned.roles, DEFAULT_PARALLEL, async ({ role }) => {
    if (role !== "root") await findFreeVersion(publisher, role, overlay.versionOf(role) + 1);
  });
  const roles = await nextRoles(publisher, overlay, planned.roles, changes);
  const { effectDigest: effect } = await inspectFor(publisher, overlay, candidateOf(planned, roles));
  await planned.confirm?.();
  const top = roles.find(({ role }) => role === "root") ?? roles.find(({ role }) => role === "targets");
  // A change that is made again at once must not have the digest of the one that was rejected.
  const afterRejection = rejectedProposals(overlay.live).size > 0 ? overlay.live?.snapshot.signed.version : undefined;
  const by = await currentActor(publisher);
  return propose(roles, (role) => {
    const threshold = Math.max(...binding(role).map(({ authority }) => authority.threshold));
    const intent = {
      version: role.document.signed.version,
      effect,
      threshold,
      restore: planned.allow?.restore || undefined,
      snapshot: afterRejection,
      by: role === roles[0] ? by : undefined,
      config: role === top ? parkedCommit(overlay.live, planned.online) : undefined,
    };
    // Only root and targets can tell the publisher which commit to record. Any other role records it in itself.
    const commit = !top && role.role === role.owner && planned.online?.stamp?.config_commit;
    return {
      intent,
      online: role === top ? planned.online?.lifetimes : undefined,
      ...(commit && { config_commit: commit }),
    };
  });
}

async function add({ keyring }: Publisher, queues: PendingQueues, roles: readonly NextRole[], changesTrust: boolean) {
  const parked = parkedOf(await signRoles(keyring, roles));
  queues.put(queuesFor(roles, changesTrust), parked);
  return parked.digest;
}

/** Parks nothing that the publisher would turn down. */
async function requireValid(queues: PendingQueues, digests: readonly string[]): Promise<void> {
  await queues.review();
  for (const proposal of queues.reviewed) {
    if (proposal.state === "valid" || !digests.includes(proposal.digest)) continue;
    refuse(`this change could never be published: ${proposal.problem}`);
  }
}
