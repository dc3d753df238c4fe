import { messageOf } from "../../errors.ts";
import type { Root } from "../../metadata/documents.ts";
import { shortId } from "../../metadata/signatures.ts";
import type { WriteResult } from "../../results.ts";
import type { Repository } from "../../trust/repository.ts";
import { stateOf } from "../base.ts";
import { commit, onlineDuties } from "../commit.ts";
import { finish, hasMoved, type Publisher, Superseded } from "../publisher.ts";
import { canSatisfy, type RoleVersion } from "../requirements.ts";
import { signRoles } from "../signing.ts";
import { awaitSweep } from "../sweep.ts";
import { View } from "../view.ts";
import { describeProposals, releasesOf } from "./describe.ts";
import { type Parked, parkedOf } from "./proposal.ts";
import { type Queue, queuedRoles, readQueues, writeQueue } from "./queue.ts";
import { brokenLink, isSigned, isSound, type Reviewed, review, type Sound } from "./review.ts";
import { artifactPaths, missingArtifact } from "./stored.ts";

/** Placements kept in the snapshot for one proposal; a change that moves targets brings in old releases. */
const PLACED_RELEASES = 16;

/** One attempt's view of `pending/`. Changes stay in memory until `save` or `countersign`. */
export class Desk {
  reviewed: Reviewed[] = [];
  private readonly edited = new Set<Queue>();

  private constructor(
    private readonly publisher: Publisher,
    private readonly base: Repository,
    private readonly queues: Queue[],
  ) {}

  /** Reads these roles' queues, or all of them. */
  static async open(publisher: Publisher, base: Repository, roles?: readonly string[]): Promise<Desk> {
    const { store } = publisher;
    const queues = await readQueues(store, roles ?? (await queuedRoles(store)));
    // A proposal that was published and cleared after the base was read would be in neither.
    if (queues.length > 0 && (await hasMoved(publisher))) throw new Superseded();
    const desk = new Desk(publisher, base, queues);
    await desk.review();
    return desk;
  }

  get sound(): Sound[] {
    return this.reviewed.filter(isSound);
  }

  async review(): Promise<void> {
    this.reviewed = await review(new View(this.base), this.queues, this.publisher.host.now());
  }

  /** Adds a proposal to a role's queue, or puts it in place of the one with its digest. */
  put(role: string, parked: Parked): void {
    const queue = this.queues.find((one) => one.role === role) ?? { role, tag: undefined, entries: [] };
    if (!this.queues.includes(queue)) this.queues.push(queue);
    const at = queue.entries.findIndex(({ digest }) => digest === parked.digest);
    queue.entries.splice(at < 0 ? queue.entries.length : at, 1, parked);
    this.edited.add(queue);
  }

  drop(proposals: readonly Pick<Reviewed, "digest" | "queue">[]): void {
    for (const queue of this.queues) {
      const kept = queue.entries.filter((entry) => {
        return !proposals.some(({ digest, queue: role }) => role === queue.role && digest === entry.digest);
      });
      if (kept.length < queue.entries.length) this.edited.add(queue);
      queue.entries = kept;
    }
  }

  /** Adds the signatures of the keys at hand. */
  async sign(proposals: readonly Sound[]): Promise<void> {
    for (const { queue, roles } of proposals) {
      const signed = await signRoles(this.publisher.keyring, roles);
      if (signed.some(({ document }, at) => document !== roles[at]?.document)) this.put(queue, parkedOf(signed));
    }
    await this.review();
  }

  /** Writes the queues, and reports the given proposals as parked. */
  async save(message: string, digests: readonly string[] = []): Promise<WriteResult> {
    if (!(await this.writeQueues(this.edited.size > 0))) throw new Superseded();
    await finish(this.publisher, message);
    return { outcome: "parked", roles: [], pending: this.describe(digests), state: stateOf(this.base.timestamp) };
  }

  /** Publishes those of the proposals that this job can, and leaves the rest waiting with their signatures. */
  async settle(proposals: readonly { digest: string }[], message: string): Promise<WriteResult> {
    const digests = proposals.map(({ digest }) => digest);
    const ready = await this.publishable(this.sound.filter(({ digest }) => digests.includes(digest)));
    await this.publisher.host.beforeWrite?.({ outcome: ready.length > 0 ? "published" : "parked", targets: [] });
    if (ready.length === 0) return this.save(message, digests);
    const waiting = digests.filter((digest) => !ready.some((one) => one.digest === digest));
    // Signatures that do not go out with this publish must not depend on the tidying after it.
    if (waiting.length > 0 && !(await this.writeQueues(false))) throw new Superseded();
    return { ...(await this.countersign(ready)), pending: this.describe(waiting) };
  }

  private describe(digests: readonly string[]): WriteResult["pending"] {
    return describeProposals(
      this.reviewed.filter(({ digest }) => digests.includes(digest)),
      this.publisher.keyring,
    );
  }

  /** Those of the candidates that this job can publish together: signed, complete, and each following the last. */
  async publishable(candidates: readonly Sound[] = this.sound): Promise<Sound[]> {
    const chosen: Sound[] = [];
    let view = new View(this.base);
    for (const proposal of candidates) {
      if (!isSigned(proposal) || proposal.missing || (await brokenLink(view, proposal))) continue;
      // Each was judged against the live delegations, so one that changes them goes alone.
      if (chosen.length > 0 && proposal.structural) continue;
      const next = view.with(proposal.documents);
      const online = onlineDuties(this.base, next.root?.signed as Root);
      if (!(await canSatisfy(this.publisher.keyring, online))) continue;
      chosen.push(proposal);
      view = next;
      if (proposal.structural) break;
    }
    return chosen;
  }

  /** Publishes proposals that `publishable` chose, and clears them from the queues. */
  async countersign(proposals: readonly Sound[]): Promise<WriteResult> {
    const { publisher, base } = this;
    const announced = await awaitSweep(publisher, base, proposals.flatMap(artifactPaths));
    // A gc that died may have deleted them since they were checked.
    for (const proposal of announced.length > 0 ? proposals : []) {
      if (await missingArtifact(publisher.store, proposal)) throw new Superseded();
    }
    const heads = new Map<string, RoleVersion>(proposals.flatMap(({ roles }) => roles).map((one) => [one.role, one]));
    return commit(
      publisher,
      base,
      [...heads.values()],
      `Publish ${proposals.map(({ digest }) => shortId(digest)).join(", ")}`,
      {
        lifetimes: proposals.findLast(({ lifetimes }) => lifetimes)?.lifetimes,
        countersigned: proposals.map((one) => {
          const releases = one.structural ? [] : releasesOf(one).slice(-PLACED_RELEASES);
          return { proposal: one.digest, role: one.queue, releases };
        }),
        afterSwap: () => this.clear(proposals),
      },
    );
  }

  /** The snapshot names what was published, so a queue that cannot be cleared now misleads nobody. */
  private async clear(proposals: readonly Sound[]): Promise<void> {
    this.drop(proposals);
    await this.writeQueues(true).catch((error: unknown) => {
      this.publisher.host.emit({
        type: "warning",
        message: `published, but pending/ was not cleared: ${messageOf(error)}`,
      });
    });
  }

  private async writeQueues(tidy: boolean): Promise<boolean> {
    if (tidy) this.drop(this.reviewed.filter(({ state }) => state === "published"));
    let written = true;
    for (const queue of this.edited) written = (await writeQueue(this.publisher.store, queue)) && written;
    this.edited.clear();
    return written;
  }
}
