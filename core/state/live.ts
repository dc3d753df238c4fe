import { hasCode, TufsealError } from "../errors.ts";
import type { Watermark } from "../keys/signer.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { checkFormat } from "../metadata/extension.ts";
import { rolePath } from "../metadata/file-names.ts";
import type { StoredFile } from "../stores/store.ts";
import { remember } from "../trust/memory.ts";
import { startTrust } from "../trust/open.ts";
import { followRoots, type ReadOptions, Repository, readTimestamp } from "../trust/repository.ts";
import type { TrustedSet } from "../trust/trusted-set.ts";
import { finish, type Publisher } from "./job.ts";
import { memoryOf } from "./memory.ts";
import { refuseMoved } from "./moved.ts";
import { againstMemory, againstWatermarks, refuseRollback } from "./rollback.ts";
import { readStagedRoot, rootFault, rootNamedBy, writeRoot } from "./roots.ts";
import { watermarksFor } from "./watermark.ts";

const lastRead = new WeakMap<Publisher, Repository>();

/**
 * The live state, verified, for a change to build on. Finishes a root rotation that a dead job left.
 * With `toPublish` the watermark is asked at once, so that a store which was rolled back is refused before any work.
 */
export async function readLive(publisher: Publisher, { toPublish = false } = {}): Promise<Repository> {
  const { store, host, session } = publisher;
  const options: ReadOptions = { now: host.now(), acceptExpired: true };
  // An attempt that reads again may see its own writes, which are not committed yet and must not be repeated.
  const startsAttempt = publisher.tag === undefined;
  const last = lastRead.get(publisher);
  const { root: start, cache } = last ? { root: last.root, cache: undefined } : await startTrust(session, store);
  let [trusted, file, fault] = await Promise.all([
    followRoots(store, start, options),
    readTimestamp(store),
    last ? undefined : rootFault(store, start),
  ]);
  // Every later root was read from the store, but the first came from the cache or the pin.
  if (fault && trusted.root === start) {
    await refuseMoved(store);
    throw fault;
  }
  let staged: Document<Root> | undefined;
  if (!namesRoot(file, trusted.root)) {
    // A rotation may have come between the two reads. Reading the timestamp first rules that out.
    file = await readTimestamp(store);
    trusted = await followRoots(store, trusted.root, options);
    ({ file, staged } = await catchUp(publisher, trusted, file));
  }
  publisher.tag = file.tag;
  publisher.keyring.outdate();
  const same = last?.root === trusted.root && last.timestamp.bytes.equals(file.bytes);
  const [live, watermarks] = await Promise.all([
    same ? last : Repository.at(store, trusted, file.bytes, options),
    toPublish || staged ? readableWatermarks(publisher, trusted.root.signed) : [],
    startsAttempt && !publisher.tidiesClone && refuseMoved(store),
  ]);
  checkFormat(live.timestamp.signed, "the timestamp");
  const memory = memoryOf(publisher, live);
  const found = [...againstWatermarks(publisher, watermarks, live), ...againstMemory(publisher, [memory, cache], live)];
  if (startsAttempt) refuseRollback(publisher, found);
  if (staged) {
    await writeRoot(publisher, staged);
    await finish(publisher, `Finish the rotation to root version ${staged.signed.version}`);
  }
  if (memory && startsAttempt) remember(memory, live);
  lastRead.set(publisher, live);
  return live;
}

/** A job that turns out only to park needs no watermark, so one that cannot be read is left for the commit to refuse. */
async function readableWatermarks(publisher: Publisher, root: Root): Promise<Watermark[]> {
  try {
    const { own } = await watermarksFor(publisher, root);
    await Promise.all(own.map((watermark) => watermark.read()));
    return own;
  } catch (error) {
    if (hasCode(error, "vault", "key")) return [];
    throw error;
  }
}

function namesRoot(file: StoredFile, root: Document<Root>): boolean {
  const named = rootNamedBy(file);
  return !named || named.sha256 === digestOf(root);
}

/** Gives the timestamp to build on, and trusts the staged root that it names, if there is one. */
async function catchUp(publisher: Publisher, trusted: TrustedSet, first: StoredFile) {
  const { store } = publisher;
  const { version } = trusted.root.signed;
  // If the timestamp still names an older root when read again, another tool wrote the newer one.
  const file = (rootNamedBy(first)?.version ?? version) < version ? await readTimestamp(store) : first;
  const named = rootNamedBy(file);
  if (!named || named.version < version || named.sha256 === digestOf(trusted.root)) return { file, staged: undefined };
  const staged = named.version === version + 1 ? await readStagedRoot(store, named, trusted.root.signed) : undefined;
  if (!staged) {
    trusted.updateTimestamp(file.bytes);
    const problem = `the timestamp was signed under a root version ${named.version} that ${store.location} does not hold`;
    throw new TufsealError(
      "mismatch",
      `${problem}: restore ${rolePath("root", named.version)}, or check the pinned root`,
    );
  }
  trusted.updateRoot(staged.bytes);
  return { file, staged };
}
