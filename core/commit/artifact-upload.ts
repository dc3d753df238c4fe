import { type Artifact, type Digest, sizeOf } from "../artifacts/artifact.ts";
import { checkDigest, hashContents } from "../artifacts/hash.ts";
import { mapLimited } from "../concurrency.ts";
import { extensionOf } from "../metadata/extension.ts";
import { targetPath } from "../metadata/file-names.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { holdsBytes } from "../state/aliases.ts";
import type { Publisher } from "../state/job.ts";
import { awaitAnnounced } from "../state/lease.ts";
import type { Repository } from "../trust/repository.ts";

/** Hashes and stores one job's artifacts, once, however often the job replays. */
export class ArtifactUpload {
  private readonly digests = new Map<Artifact, Digest>();
  /** For each stored artifact, gc's serial number when it was last known to be there. */
  private readonly storedAt = new Map<Artifact, number>();

  constructor(private readonly publisher: Publisher) {}

  digestOf(artifact: Artifact): Digest {
    const digest = this.digests.get(artifact);
    if (!digest) throw new Error(`${artifact.name} has not been hashed`);
    return digest;
  }

  async hash(artifacts: readonly Artifact[]): Promise<void> {
    const missing = artifacts.filter((artifact) => !this.digests.has(artifact));
    if (missing.length === 0) return;
    const contents = missing.map(({ content }) => content);
    this.record(missing, await hashContents(contents, this.progress("hash", missing)));
  }

  /** `known` artifacts are signed already, so they are sent only if the store has lost or damaged them. */
  async store(live: Repository, artifacts: readonly Artifact[], known: ReadonlySet<Artifact>): Promise<void> {
    const { serial = 0 } = extensionOf(live.timestamp.signed).sweep ?? {};
    await this.send(
      artifacts.filter((artifact) => !known.has(artifact) && !this.storedAt.has(artifact)),
      serial,
    );
    const paths = artifacts.map((artifact) => this.pathOf(artifact));
    const announced = new Set(await awaitAnnounced(this.publisher, live, paths));
    const doubtful = artifacts.filter((artifact) => this.storedAt.get(artifact) !== serial);
    const { session } = this.publisher;
    const lost = new Set<Artifact>();
    await mapLimited(doubtful, session.settings.parallel ?? DEFAULT_PARALLEL, async (artifact) => {
      if (await this.isIntact(artifact)) this.storedAt.set(artifact, serial);
      else lost.add(artifact);
    });
    await this.send(
      artifacts.filter((artifact, at) => lost.has(artifact) || announced.has(paths[at] as string)),
      serial,
    );
  }

  private async isIntact(artifact: Artifact): Promise<boolean> {
    const { store } = this.publisher;
    const { sha256, length } = this.digestOf(artifact);
    const path = this.pathOf(artifact);
    // What this job sent, only gc can have taken since.
    if (this.storedAt.has(artifact)) return (await store.stat(path))?.size === length;
    const target = { name: artifact.name, entry: { length, hashes: { sha256 } } };
    return (await store.holds?.(path, artifact.content)) ?? holdsBytes(store, path, target);
  }

  private async send(artifacts: readonly Artifact[], serial: number): Promise<void> {
    if (artifacts.length === 0) return;
    const uploads = artifacts.map((artifact) => ({
      content: artifact.content,
      sha256: this.digests.get(artifact)?.sha256 ?? artifact.sha256,
      pathFor: (sha256: string) => targetPath(artifact.name, sha256),
    }));
    this.record(artifacts, await this.publisher.store.upload(uploads, this.progress("upload", artifacts)));
    for (const artifact of artifacts) this.storedAt.set(artifact, serial);
  }

  private record(artifacts: readonly Artifact[], digests: readonly Digest[]): void {
    for (const [at, artifact] of artifacts.entries()) {
      checkDigest(artifact, digests[at] as Digest);
      this.digests.set(artifact, digests[at] as Digest);
    }
  }

  private pathOf(artifact: Artifact): string {
    return targetPath(artifact.name, this.digestOf(artifact).sha256);
  }

  private progress(action: "hash" | "upload", artifacts: readonly Artifact[]): (count: number) => void {
    const total = artifacts.reduce((sum, { content }) => sum + sizeOf(content), 0);
    let done = 0;
    return (count) => {
      done = Math.min(done + count, total);
      this.publisher.host.emit({ type: "progress", action, done, total });
    };
  }
}
