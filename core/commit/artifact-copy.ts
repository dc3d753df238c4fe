import { open } from "node:fs/promises";
import { join } from "node:path";
import type { Artifact } from "../artifacts/artifact.ts";
import { mapLimited } from "../concurrency.ts";
import { extensionOf } from "../metadata/extension.ts";
import { targetPath } from "../metadata/file-names.ts";
import type { Promoted } from "../releases/promotion.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { SignedTarget } from "../state/aliases.ts";
import { holdsBytes } from "../state/aliases.ts";
import type { Publisher } from "../state/job.ts";
import { awaitAnnounced } from "../state/lease.ts";
import { makeScratch } from "../stores/scratch.ts";
import { checkStored, fetchInto } from "../trust/download.ts";
import type { Repository } from "../trust/repository.ts";
import { ArtifactUpload } from "./artifact-upload.ts";

/** Verifies a release's stored files and stores them under a channel's names, once, however often the job replays. */
export class ArtifactCopy {
  private readonly verified = new Set<string>();
  /** For each stored path, gc's serial number when it was written. */
  private readonly storedAt = new Map<string, number>();

  constructor(private readonly publisher: Publisher) {}

  async verify(live: Repository, copies: readonly Promoted[]): Promise<void> {
    await this.each(copies, async ({ source }) => {
      if (!this.verified.has(pathOf(source.name, source))) await checkStored(live, source);
      this.verified.add(pathOf(source.name, source));
    });
  }

  async store(live: Repository, { promoted: copies, installers }: { promoted: Promoted[]; installers: Artifact[] }) {
    const { serial = 0 } = extensionOf(live.timestamp.signed).sweep ?? {};
    const paths = copies.map(({ name, source }) => pathOf(name, source));
    const announced = new Set(await awaitAnnounced(this.publisher, live, paths));
    await this.each(copies, async (copy) => {
      const { name, source } = copy;
      const path = pathOf(name, source);
      if (this.storedAt.get(path) === serial && !announced.has(path)) return;
      await copyArtifact(this.publisher, live, source, path, !announced.has(path));
      this.storedAt.set(path, serial);
    });
    const upload = new ArtifactUpload(this.publisher);
    await upload.hash(installers);
    await upload.store(live, installers, new Set(installers));
  }

  private async each(copies: readonly Promoted[], work: (copy: Promoted) => Promise<void>): Promise<void> {
    await mapLimited(copies, this.publisher.session.settings.parallel ?? DEFAULT_PARALLEL, work);
  }
}

function pathOf(name: string, { entry }: SignedTarget): string {
  return targetPath(name, entry.hashes.sha256 ?? Object.values(entry.hashes)[0] ?? "");
}

/** Copies a target within the store. What is hashed is the copy, which is what clients will get. */
export async function copyArtifact(
  publisher: Publisher,
  live: Repository,
  source: SignedTarget,
  path: string,
  mayStay = true,
): Promise<void> {
  const { store } = publisher;
  // A path that clients may be reading is written over only with bytes that have been verified.
  const isFree = !(await store.stat(path));
  const isThere = isFree ? await store.copy?.(pathOf(source.name, source), path) : mayStay;
  if (isThere && (await holdsBytes(store, path, source))) return;
  if (isThere && isFree) await store.remove([path]);
  await transferArtifact(publisher, live, source, path);
}

/** Stores a target's verified bytes at `path`, from wherever the repository has them. */
export async function transferArtifact(
  publisher: Pick<Publisher, "store" | "host">,
  live: Repository,
  source: SignedTarget,
  path: string,
): Promise<void> {
  const scratch = await makeScratch(publisher.host, "copy");
  try {
    const file = join(scratch.path, "artifact");
    await fetchInto(live, source, async () => {
      const handle = await open(file, "w");
      return { write: (chunk) => handle.writeFile(chunk), close: () => handle.close() };
    });
    const upload = {
      content: { file, size: source.entry.length },
      sha256: source.entry.hashes.sha256,
      pathFor: () => path,
    };
    await publisher.store.upload([upload], () => {});
  } finally {
    await scratch.remove();
  }
}
