import { commit } from "../commit/commit.ts";
import { signChange } from "../commit/signed-change.ts";
import { signRoles } from "../commit/signing.ts";
import { hasCode, messageOf } from "../errors.ts";
import type { Candidate } from "../gate/change.ts";
import { check } from "../gate/check.ts";
import { combinedEffect } from "../gate/effect.ts";
import { inspect } from "../gate/inspect.ts";
import { overwrittenIn, replacedPlainName } from "../gate/usable/plain-names.ts";
import { brokenLink } from "../gate/versions.ts";
import type { JsonObject } from "../json.ts";
import { makerOf } from "../metadata/actor.ts";
import type { Root } from "../metadata/documents.ts";
import { signedAt } from "../metadata/extension.ts";
import type { Rejection } from "../metadata/rejections.ts";
import { shortId } from "../metadata/signatures.ts";
import { takesOrderBack } from "../releases/order.ts";
import { isRevocation, removalsOfName } from "../releases/removals.ts";
import { removalsOf } from "../releases/stored.ts";
import type { WriteResult } from "../results.ts";
import { finish, hasMoved, type Publisher, Superseded } from "../state/job.ts";
import { readLive } from "../state/live.ts";
import { refuseMoved } from "../state/moved.ts";
import { canSatisfy } from "../state/needs.ts";
import { orphanedCopies, orphanProblems } from "../state/orphans.ts";
import { onlineSigners } from "../state/required-signers.ts";
import { isRoleFault, RoleOverlay } from "../state/role-overlay.ts";
import { stateOf } from "../state/watermark.ts";
import type { Repository } from "../trust/repository.ts";
import { describeProposals, lostChanges, releasesOf } from "./describe.ts";
import type { ValidProposal } from "./judge.ts";
import { stampOf } from "./parked-commit.ts";
import { altersSigners, inOrderOfPriority, removes } from "./priority.ts";
import { type Parked, storedWith } from "./proposal.ts";
import { type Queue, writeQueue } from "./queue.ts";
import { readRelatedQueues } from "./read.ts";
import { isSettled, isSigned, isValid, type Reviewed, review } from "./review.ts";

/** Placements kept in the snapshot for one proposal; a change that moves targets brings in old releases. */
const PLACED_RELEASES = 16;

/** One attempt's copy of `pending/`. Changes stay in memory until `save` or `countersign`. */
export class PendingQueues {
  reviewed: Reviewed[] = [];
  /** Why `publishable` has passed over a fully signed change for this job's settings, by its digest. */
  readonly heldBack = new Map<string, string>();
  private readonly edited = new Set<Queue>();

  private constructor(
    private readonly publisher: Publisher,
    private readonly live: Repository,
    private readonly queues: Queue[],
  ) {}

  /** Reads these roles' queues, or all of them. */
  static async open(publisher: Publisher, live: Repository, roles?: readonly string[]): Promise<PendingQueues> {
    const queues = await readRelatedQueues(live, roles);
    // A proposal that was published and cleared after the live state was read would be in neither.
    if (queues.length > 0 && (await hasMoved(publisher))) throw new Superseded();
    const opened = new PendingQueues(publisher, live, queues);
    await opened.review();
    return opened;
  }

  get valid(): ValidProposal[] {
    return this.reviewed.filter(isValid);
  }

  async review(live = this.live): Promise<void> {
    this.reviewed = await review(new RoleOverlay(live), this.queues, this.publisher.host.now());
  }

  /** Adds a proposal to the roles' queues, or puts it in place of the one with its digest. */
  put(roles: readonly string[], parked: Parked): void {
    for (const role of roles) {
      const queue = this.queues.find((one) => one.role === role) ?? { role, tag: undefined, entries: [] };
      if (!this.queues.includes(queue)) this.queues.push(queue);
      const at = queue.entries.findIndex(({ digest }) => digest === parked.digest);
      queue.entries.splice(at < 0 ? queue.entries.length : at, 1, parked);
      this.edited.add(queue);
    }
  }

  drop(proposals: readonly { digest: string }[]): void {
    for (const queue of this.queues) {
      const kept = queue.entries.filter((entry) => !proposals.some(({ digest }) => digest === entry.digest));
      if (kept.length < queue.entries.length) this.edited.add(queue);
      queue.entries = kept;
    }
  }

  /** Adds the signatures of the keys at hand, and the copies that a killed job did not get to write. */
  async sign(proposals: readonly ValidProposal[]): Promise<void> {
    for (const proposal of proposals) {
      const { digest, queues, roles } = proposal;
      const signed = await signRoles(this.publisher.keyring, roles);
      const held = this.queues.filter(({ entries }) => entries.some((entry) => entry.digest === digest));
      const isNew = signed.some(({ document }, at) => document !== roles[at]?.document);
      if (isNew || held.length < queues.length) this.put(queues, storedWith(proposal, signed));
    }
    await this.review();
  }

  /** Writes the queues, and reports the given proposals as parked. */
  async save(message: string, digests: readonly string[] = []): Promise<WriteResult> {
    if (!(await this.writeQueues(this.edited.size > 0))) throw new Superseded();
    await finish(this.publisher, message);
    // No swap of the timestamp stops this write, and a move may have taken the queues just before it.
    await refuseMoved(this.publisher.store);
    return { outcome: "parked", roles: [], pending: this.describe(digests), state: stateOf(this.live.timestamp) };
  }

  /** Publishes those of the proposals that this job can, and leaves the rest waiting with their signatures. */
  async settle(proposals: readonly { digest: string }[], message: string): Promise<WriteResult> {
    const digests = proposals.map(({ digest }) => digest);
    const asked = this.valid.filter(({ digest }) => digests.includes(digest));
    const ready = await this.publishable(asked);
    await this.publisher.host.beforeWrite?.({ outcome: ready.length > 0 ? "published" : "parked", targets: [] });
    if (ready.length === 0) return this.save(message, digests);
    const releasing = ready.flatMap(({ changesTrust, roles }) => (changesTrust ? [] : roles));
    let first = await this.publishable(
      this.valid.filter((one) => altersSigners(one, releasing) || removes(one, releasing)),
    );
    for (const one of asked.filter((one) => isSigned(one) && !ready.includes(one)))
      if (first.length === 0 && (await this.reusesPlainName(ready, one))) first = ready;
    const waiting = digests.filter((digest) => first.length > 0 || !ready.some((one) => one.digest === digest));
    // Signatures that do not go out with this publish must not depend on the tidying after it.
    if (waiting.length > 0 && !(await this.writeQueues(false))) throw new Superseded();
    if (first.length > 0) return this.publishFirst(first);
    const result = await this.countersign(ready);
    const before = new Set(this.valid.flatMap((one) => (ready.includes(one) ? [] : one.digest)));
    if (before.size === 0) return result;
    // What was published may have made the rest stale.
    await this.review(await readLive(this.publisher));
    const madeStale = this.reviewed.filter((one) => before.has(one.digest) && one.state === "stale");
    for (const { digest, role, reason } of describeProposals(madeStale)) {
      const message = `this made the change ${shortId(digest)} to role ${role} stale: ${reason}`;
      if (!waiting.includes(digest)) this.publisher.host.emit({ type: "warning", message });
    }
    const problems = [
      ...(result.problems ?? []),
      ...lostChanges(madeStale.filter((one) => waiting.includes(one.digest))),
    ];
    return { ...result, pending: this.describe(waiting), ...(problems.length > 0 && { problems }) };
  }

  /** Drops the proposals, and has the snapshot name those that are `recorded`, so that no copy of them is published. */
  async reject(proposals: readonly Reviewed[], recorded: readonly Rejection[]): Promise<void> {
    const { publisher, live } = this;
    const message = `Reject ${proposals.map(({ digest }) => shortId(digest)).join(", ")}`;
    if (recorded.length === 0) {
      this.drop(proposals);
      return void (await this.save(message));
    }
    const online = { renewSnapshot: true, rejected: recorded };
    const checked = await check(publisher, new RoleOverlay(live), { candidates: [], online });
    await commit(publisher, await signChange(publisher, checked), { message, afterSwap: () => this.clear(proposals) });
  }

  private describe(digests: readonly string[]): WriteResult["pending"] {
    return describeProposals(
      this.reviewed.filter(({ digest }) => digests.includes(digest)),
      this.publisher.keyring,
    );
  }

  /** Those of the candidates that this job can publish together. A change of trust goes first, and alone. */
  async publishable(candidates: readonly ValidProposal[] = this.valid): Promise<ValidProposal[]> {
    const { keyring, host } = this.publisher;
    const chosen: ValidProposal[] = [];
    let overlay = new RoleOverlay(this.live);
    for (const proposal of inOrderOfPriority(candidates)) {
      const { documents, ancestors } = proposal;
      if (!isSigned(proposal) || proposal.missing || (await brokenLink(overlay, documents))) continue;
      // It was judged without the others, and two roles may have put the same name.
      if (chosen.length > ancestors.length && !(await passes(overlay, proposal, host.now()))) continue;
      const next = overlay.with(documents);
      if (!(await canSatisfy(keyring, onlineSigners(this.live, next.root?.signed as Root)))) continue;
      if ((await this.holdsBack(proposal)) || (await this.reusesPlainName(chosen, proposal))) continue;
      chosen.push(proposal);
      overlay = next;
      if (proposal.changesTrust) break;
    }
    return chosen;
  }

  /** Plain names may have been turned on since a change was made. It must not stop every later change to its role. */
  private async holdsBack(proposal: ValidProposal): Promise<boolean> {
    const { publisher, live, heldBack } = this;
    const { digest, queue } = proposal;
    const problem = await replacedPlainName(publisher, live, () => overwrittenIn(proposal));
    if (!problem) return false;
    const message = `the change ${shortId(digest)} to role ${queue} is not published: ${problem}`;
    if (!heldBack.has(digest)) publisher.host.emit({ type: "warning", message });
    heldBack.set(digest, message);
    return true;
  }

  /** A plain name gets new bytes only after the swap that frees it, so the two changes are published apart. */
  private async reusesPlainName(earlier: readonly ValidProposal[], { added, effect }: ValidProposal): Promise<boolean> {
    const together = () => ({ added, effect: combinedEffect([...earlier.map((one) => one.effect), effect]) });
    return !!(await replacedPlainName(this.publisher, this.live, () => overwrittenIn(together())));
  }

  /** Publishes proposals that `publishable` chose, and clears them from the queues. */
  async countersign(proposals: readonly ValidProposal[]): Promise<WriteResult> {
    const { publisher, live } = this;
    const countersigned = proposals.flatMap(({ digest, queues, changesTrust, revisions }) => {
      return queues.map((role) => {
        const own = revisions.filter(({ owner }) => owner === role && !changesTrust);
        const bodies = (side: "before" | "after") =>
          own.flatMap((one) => (one[side]?._type === "targets" ? [one[side]] : []));
        const [before, after] = [bodies("before"), bodies("after")];
        const releases = releasesOf({ revisions: own }).slice(-PLACED_RELEASES);
        return { proposal: digest, role, releases: releases.filter((one) => !takesOrderBack(before, after, one)) };
      });
    });
    const candidates = proposals.map(({ documents }): Candidate => ({ origin: "proposal", documents }));
    const online = {
      lifetimes: proposals.findLast(({ lifetimes }) => lifetimes)?.lifetimes,
      countersigned,
      madeBy: proposals.map(madeBy),
      stamp: stampOf(live, proposals),
    };
    const signed = await check(publisher, new RoleOverlay(live), { candidates, online })
      .then((checked) => signChange(publisher, checked))
      .catch((error: unknown) => {
        // A gc that died has deleted an artifact since the review, and the next review says so.
        throw hasCode(error, "not-found") ? new Superseded() : error;
      });
    // A change that empties or strands a role was not signed for the channels, and a promotion may overtake a revocation.
    const after = proposals.reduce((overlay, { documents }) => overlay.with(documents), new RoleOverlay(live));
    const orphans = proposals.some((one) => dropsTargets(one) || revokes(one)) ? await orphanedCopies(after) : [];
    if (orphans.length > 0) publisher.leftCopies = true;
    const result = await commit(publisher, signed, {
      message: `Publish ${proposals.map(({ digest }) => shortId(digest)).join(", ")}`,
      afterSwap: () => this.clear(proposals),
    });
    return orphans.length > 0
      ? { ...result, problems: [...(result.problems ?? []), ...orphanProblems(orphans)] }
      : result;
  }

  /** Publishes proposals that go before this job's own work, which then starts again. */
  async publishFirst(proposals: readonly ValidProposal[]): Promise<never> {
    const { problems = [] } = await this.countersign(proposals);
    // The job's own work may yet fail, and then has no result to report them in.
    for (const message of this.publisher.leftCopies ? problems : [])
      this.publisher.host.emit({ type: "warning", message });
    const digests = proposals.map(({ digest }) => shortId(digest)).join(", ");
    this.publisher.host.emit({ type: "info", message: `Published what was ready in pending/ first: ${digests}` });
    throw new Superseded();
  }

  /** The snapshot names what was published or rejected, so a queue that cannot be cleared now misleads nobody. */
  private async clear(proposals: readonly Reviewed[]): Promise<void> {
    this.drop(proposals);
    await this.writeQueues(true).catch((error: unknown) => {
      this.publisher.host.emit({
        type: "warning",
        message: `the repository has the change, but pending/ was not cleared: ${messageOf(error)}`,
      });
    });
  }

  private async writeQueues(tidy: boolean): Promise<boolean> {
    if (tidy) this.drop(this.reviewed.filter(isSettled));
    let written = true;
    for (const queue of this.edited) written = (await writeQueue(this.publisher.store, queue)) && written;
    this.edited.clear();
    return written;
  }
}

function passes(overlay: RoleOverlay, { documents }: Parked, now: Date): Promise<boolean> {
  return inspect(overlay, { origin: "proposal", documents }, now).then(
    () => true,
    (error: unknown) => (isRoleFault(error) ? false : Promise.reject(error)),
  );
}

/** Whether a change empties or strands a role. Pruning adds a release too, and a revocation leaves a record. */
function dropsTargets({ changesTrust, added, effect, revisions }: ValidProposal): boolean {
  // The effect cannot name what a role had listed before it was lost or forged.
  if (effect.adopted.length + effect.abandoned.length > 0) return true;
  const removed = effect.targets.filter(({ after }) => !after);
  const isRecorded = (name: string): boolean =>
    revisions.some(({ after }) => after._type === "targets" && removalsOfName(after, name).some(isRevocation));
  return changesTrust ? removed.length > 0 : added.length === 0 && removed.some(({ name }) => !isRecorded(name));
}

export function revokes({ revisions }: ValidProposal): boolean {
  return revisions.some(({ before, after }) => {
    const [had, has] = [before, after].map((body) => (body?._type === "targets" ? removalsOf(body) : []));
    return (has?.filter(isRevocation).length ?? 0) > (had?.filter(isRevocation).length ?? 0);
  });
}

/** For the snapshot, since only the last of a role's pending versions may be stored. */
function madeBy({ digest, queue, documents, revisions, changesTrust }: ValidProposal): JsonObject {
  const bodies = [...documents.values()].map(({ signed }) => signed);
  const time = bodies.map(signedAt).find(Boolean);
  const releases = changesTrust ? [] : releasesOf({ revisions }).slice(-PLACED_RELEASES);
  const change = { proposal: digest, role: queue, releases: [...new Set(releases.map(({ name }) => name))] };
  return { ...bodies.map(makerOf).find(Boolean), ...change, time: time ? new Date(time).toJSON() : undefined };
}
