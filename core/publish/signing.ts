import type { Artifact } from "../artifacts/artifact.ts";
import { quoteNames } from "../artifacts/names.ts";
import type { ArtifactUpload } from "../commit/artifact-upload.ts";
import type { Allowance } from "../gate/change.ts";
import { checkOverwrite } from "../gate/overwrites.ts";
import { sameJson } from "../metadata/canonical.ts";
import { formatTime, type TargetEntry } from "../metadata/documents.ts";
import { isStored, membershipsOf, promotionOf, withTargetFields } from "../metadata/target-fields.ts";
import { channelsIn, staleInstallers } from "../releases/channels.ts";
import { contentDifference, Edits } from "../releases/edits.ts";
import {
  type Arrival,
  displacedBy,
  drafted,
  earlierRun,
  handedOn,
  isHeldByLater,
  joined,
  movingMatcher,
  ownEntry,
  sharedEntry,
} from "../releases/joining.ts";
import { NO_PRUNING, type Pruning, withPruning } from "../releases/keep.ts";
import { membersOf } from "../releases/members.ts";
import { restoredOrder } from "../releases/order.ts";
import { folderOf, prefixFolder, projectFor } from "../releases/project.ts";
import { channelContent } from "../releases/promotion.ts";
import { grouped, removalsAbout, removalsOfName } from "../releases/removals.ts";
import { isNamedRelease, type Removal } from "../releases/stored.ts";
import type { Replacement } from "../results.ts";
import { type Basis, type PlannedChange, rolesAt } from "../roles/planned-change.ts";
import type { Input } from "../schema/inputs.ts";
import type { Publisher } from "../state/job.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { matchesFile } from "../trust/download.ts";
import { sha512OfFile } from "../trust/identify.ts";
import { chainOf, type Found, ownerOf, type Step } from "../trust/lookup.ts";
import { planPruning } from "./pruning.ts";
import { restoredBy } from "./restored.ts";
import { route } from "./route.ts";

type Options = Pick<
  Input<"sign">,
  "release" | "replace" | "restore" | "moving" | "upload" | "draft" | "keep" | "keep_per" | "prefix"
>;

export interface Routed extends Arrival {
  /** Something was removed under its name, or its release's. */
  hasPast: boolean;
  /** The entry that it shares with the releases that have it. */
  shared?: TargetEntry;
  /** The `order` that it had in this release before. */
  order?: number;
}

/** Finds each artifact's role, and what stands under its name. */
export async function routeArtifacts(
  { keyring }: Publisher,
  overlay: RoleOverlay,
  artifacts: readonly Artifact[],
  { role, release }: { role?: string; release?: string },
): Promise<Routed[]> {
  const routed: Routed[] = [];
  for (const artifact of artifacts) {
    const { name } = artifact;
    const { step, published } = await route(overlay, keyring, name, role);
    const { visited } = await overlay.lookUp(name);
    const records = visited.flatMap((one) =>
      removalsOfName(one.body, name).map((removal) => ({ step: one.step, removal })),
    );
    const hasPast = visited.some(({ body }) => removalsAbout(body, name, release ? [release] : []).length > 0);
    routed.push({ artifact, step, published, records, hasPast });
  }
  return routed;
}

/** What another tool listed under SHA-512 alone is remembered by that hash. */
async function withRecordedHashes({ artifact: { content }, records }: Routed, found: Found): Promise<Found> {
  if (!("file" in content) || !records.some(({ removal }) => removal.sha512)) return found;
  const hashes = { ...found.entry.hashes, sha512: await sha512OfFile(content.file) };
  return { ...found, entry: { ...found.entry, hashes } };
}

/** What one run of `sign` does to one state of the repository. */
export class Signing {
  /** Undefined if the bytes are all known and no release is named, so that a retried job makes no second release. */
  release: string | undefined;
  replaced: Replacement[] = [];
  pruning: Pruning = NO_PRUNING;
  readonly warnings: string[] = [];
  /** Those that get a new entry. */
  readonly changing = new Set<Routed>();
  /** Without the moving names that stay with a later release. */
  private members: Routed[] = [];
  /** The release's own content of those names, which `promote` needs in the store. */
  private readonly handedOn: Artifact[] = [];
  private project = "";
  private readonly signedAt: string;
  private readonly edits = new Edits();
  private readonly moving = new Set<string>();

  constructor(
    publisher: Publisher,
    private readonly basis: Basis,
    private readonly upload: ArtifactUpload,
    private readonly options: Options,
  ) {
    this.signedAt = formatTime(publisher.host.now());
  }

  /** `time` names a release that has no name. */
  async plan(given: readonly Routed[], provenance: readonly Routed[], time: string): Promise<PlannedChange> {
    const { release, replace, restore, draft, keep, keep_per: per, prefix } = this.options;
    const all = [...given, ...provenance];
    // The rest are hashed as they are uploaded.
    await this.upload.hash(all.flatMap(({ artifact, published, hasPast }) => (published || hasPast ? artifact : [])));
    for (const one of all) if (one.published) one.same = await this.sameBytes(one, one.published);
    const earlier = release ?? earlierRun(given, (artifact) => this.upload.digestOf(artifact));
    this.release = earlier ?? (all.every((one) => sharedEntry(one, undefined)) ? undefined : time);
    const name = this.release ?? time;
    const targets = given.map(({ artifact, step }) => ({ name: artifact.name, step }));
    const names = targets.map((one) => one.name);
    this.project = projectFor(name, names, prefixFolder(prefix));

    this.members = this.withMovingNames(all, name);
    for (const one of this.members) {
      one.shared = sharedEntry(one, this.release);
      if (!one.shared || !sameJson(this.foundOf(one).entry, one.shared)) this.changing.add(one);
    }
    const allow: Allowance = { replace, restore, moving: this.moving };
    for (const one of this.changing) if (one.published) checkOverwrite(one.published, this.foundOf(one), allow);
    await this.restore(name);
    await this.displace();
    await this.dropInstallers();
    // Only a run that brings the release something new prunes, so that one that runs again does not.
    const isNew = (one: Routed): boolean =>
      this.changing.has(one) && one.order === undefined && !this.isMember(one.published?.entry);
    if (keep && !draft && this.release && given.some(isNew)) {
      const keeping = { release: name, keep, per, parts: [{ project: this.project, targets }] };
      this.pruning = await planPruning(this.basis, keeping, (message) => this.warnings.push(message));
    }

    const steps = [...[...this.changing].map(({ step }) => step), ...this.edits.steps];
    return {
      message: `${draft ? "Draft" : "Release"} ${name}`,
      roles: rolesAt([...steps, ...this.pruning.edits.steps]),
      queues: [...all.map(({ step }) => step), ...this.edits.steps].map(ownerOf),
      release: name,
      allow,
      targets: this.members.map(({ artifact, step }) => ({ name: artifact.name, roles: chainOf(step) })),
      changes: (dryRun) => this.store(dryRun),
    };
  }

  /** The release's targets, once their artifacts are hashed. */
  signed(): Found[] {
    return this.members.map((one) => this.foundOf(one));
  }

  private async store(dryRun: boolean) {
    const { upload = true } = this.options;
    const stored = new Set([
      ...this.members.flatMap(({ artifact, same }) => (same?.hashes.sha256 && isStored(same) ? artifact : [])),
      ...this.handedOn,
    ]);
    const artifacts = [...this.members.map(({ artifact }) => artifact), ...this.handedOn];
    const sent = dryRun ? [] : artifacts.filter((one) => upload || one.alwaysStored || stored.has(one));
    if (sent.length > 0) await this.upload.store(this.basis.live, sent, stored);
    await this.upload.hash(artifacts);
    const puts = new Edits();
    for (const one of this.changing) puts.put(one.step, one.artifact.name, this.foundOf(one).entry);
    return withPruning([...puts.list, ...this.edits.list], this.pruning);
  }

  private async sameBytes({ artifact, step }: Routed, { entry, step: holder }: Found) {
    if (holder.role !== step.role || promotionOf(entry)) return undefined;
    const { sha256, length } = this.upload.digestOf(artifact);
    if (entry.length !== length) return undefined;
    const { content } = artifact;
    // Another tool may have listed it under another algorithm alone.
    const isSame = entry.hashes.sha256
      ? entry.hashes.sha256 === sha256
      : "file" in content && (await matchesFile(content.file, entry));
    return isSame ? entry : undefined;
  }

  /** A name that the release has handed on stays with a later release, whatever flags its job has by now. */
  private withMovingNames(all: readonly Routed[], release: string): Routed[] {
    const { moving = [], restore, draft, prefix } = this.options;
    const isMoving = movingMatcher(moving, folderOf({ project: prefixFolder(prefix), name: release }));
    const left: string[] = [];
    const members = all.filter((one) => {
      const { name } = one.artifact;
      const record = handedOn(one, release);
      if (record && (draft || (!restore && isHeldByLater(one, record.removal)))) {
        left.push(name);
        const { entry } = record.removal;
        if (entry && isStored(entry) && entry.hashes.sha256 === this.upload.digestOf(one.artifact).sha256)
          this.handedOn.push(one.artifact);
        return false;
      }
      if (record) this.edits.forget(record.step, record.removal);
      if (record || (one.published && isMoving(name))) this.moving.add(name);
      const own = this.moving.has(name) && one.published && membershipsOf(one.published.entry);
      one.order = record?.removal.order ?? (own || []).find((membership) => membership.name === release)?.order;
      return true;
    });
    if (left.length > 0)
      this.warnings.push(
        `a later release holds ${quoteNames(left)}, and keeps that. To move it back, restore it (--restore)`,
      );
    return members;
  }

  /** Drops the records that stand against the release, and takes its position back from them. */
  private async restore(release: string): Promise<void> {
    const pasts = this.members.filter(({ hasPast }) => hasPast);
    const found: Found[] = [];
    for (const one of pasts) found.push(await withRecordedHashes(one, this.foundOf(one)));
    const dropped = await restoredBy(this.basis.overlay, found, this.options.restore);
    for (const { step, removal } of dropped) {
      this.edits.forget(step, removal);
      // The file comes back for this release alone, and any other that had it stays without it.
      const { cause, release: other, at: _at, reason: _reason, ...rest } = removal;
      if (cause === "target" && other && other !== release)
        this.edits.record(step, { ...rest, cause: "replaced", release: other });
    }
    const removals = dropped.map(({ removal }) => removal);
    const byName = new Map(removals.flatMap((one) => (one.release === release ? [[one.key, one.order] as const] : [])));
    const earliest = restoredOrder(release, removals);
    for (const one of earliest === undefined ? [] : this.changing)
      one.order ??= byName.get(one.artifact.name) ?? earliest;
  }

  /** Records what the releases lose whose names get other content. */
  private async displace(): Promise<void> {
    const records: { step: Step; removal: Removal }[] = [];
    for (const one of this.changing) {
      const { published, shared, step } = one;
      if (!published || shared) continue;
      const moves = this.moving.has(published.name) && published.step.role === step.role;
      const hasSameBytes = contentDifference(published.entry, this.foundOf(one).entry) !== "bytes";
      // Another mode or field leaves no record, from which the release could take its position.
      if (hasSameBytes) one.order ??= membershipsOf(published.entry).find(({ name }) => name === this.release)?.order;
      const removals = displacedBy(published, this.release, moves).filter(({ release }) => {
        return !hasSameBytes || (release !== undefined && release !== this.release);
      });
      for (const removal of removals) records.push({ step, removal });
      const losers = removals.flatMap(({ cause, release }) => (cause === "replaced" && release) || []);
      if (!moves || losers.length > 0) this.replaced.push({ name: published.name, releases: losers });
    }
    // A release with no name and nothing but moving names leaves no trace, so that a role does not grow with each run.
    const traceless = new Set<string | undefined>();
    for (const [release = "", [first]] of grouped(records, ({ removal }) => removal.release)) {
      if (first?.removal.cause !== "moved" || isNamedRelease(release)) continue;
      const members = await membersOf(this.basis.overlay.passingOver(), { roles: [ownerOf(first.step)] }, release);
      if (members.every(({ name }) => this.moving.has(name))) traceless.add(release);
    }
    for (const { step, removal } of records) if (!traceless.has(removal.release)) this.edits.record(step, removal);
  }

  /** A channel's installers would go on fetching the files whose names this release takes over. */
  private async dropInstallers(): Promise<void> {
    const taken = [...this.changing].flatMap(({ published }) => published ?? []);
    const names = new Set(taken.map(({ name }) => name));
    for (const folder of new Set(taken.flatMap(({ entry }) => promotionOf(entry)?.to ?? []))) {
      for (const channel of channelsIn(await channelContent(this.basis.overlay, folder)))
        for (const { step, name } of staleInstallers(channel, names)) this.edits.put(step, name, undefined);
    }
  }

  private isMember(entry: TargetEntry | undefined): boolean {
    return !!entry && membershipsOf(entry).some(({ name }) => name === this.release);
  }

  private foundOf(one: Routed): Found {
    const { draft, keep, keep_per, upload = true } = this.options;
    const { artifact, step, shared, order = this.basis.order } = one;
    const digest = this.upload.digestOf(artifact);
    let entry = shared ?? ownEntry(one, digest, this.release);
    if (this.release !== undefined) {
      const membership = { name: this.release, order, signed: this.signedAt, project: this.project };
      const restored = one.order !== undefined || undefined;
      entry = draft ? drafted(entry, { ...membership, keep, keep_per, restored }) : joined(entry, membership);
      if (!entry.hashes.sha256) entry = { ...entry, hashes: { ...entry.hashes, sha256: digest.sha256 } };
    }
    if ((upload || artifact.alwaysStored) && !isStored(entry)) entry = withTargetFields(entry, { stored: undefined });
    return { name: artifact.name, entry, step };
  }
}
