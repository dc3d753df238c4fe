import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Document, Root, Timestamp } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { checkFormat, extensionOf, type VersionRef } from "../metadata/extension.ts";
import { rolePath, stagedRootPath } from "../metadata/file-names.ts";
import type { State } from "../results.ts";
import type { Source, StoredFile } from "../stores/store.ts";
import { startTrust } from "../trust/open.ts";
import { followRoots, type ReadOptions, Repository, readTimestamp } from "../trust/repository.ts";
import type { TrustedSet } from "../trust/trusted-set.ts";
import { finish, type Publisher } from "./publisher.ts";
import { topDuty, withValidSignatures } from "./requirements.ts";

const lastRead = new WeakMap<Publisher, Repository>();

/** The live state, verified, for a change to build on. Finishes a root rotation that a dead job left. */
export async function readBase(publisher: Publisher): Promise<Repository> {
  const { store, host, session } = publisher;
  const options: ReadOptions = { now: host.now(), acceptExpired: true };
  const last = lastRead.get(publisher);
  const start = last?.root ?? (await startTrust(session, store)).root;
  let [trusted, file] = await Promise.all([followRoots(store, start, options), readTimestamp(store)]);
  if (!namesRoot(file, trusted.root)) {
    // The two were read side by side, so a rotation may have come between them. In this order it cannot mislead.
    file = await readTimestamp(store);
    trusted = await followRoots(store, trusted.root, options);
    file = await catchUp(publisher, trusted, file);
  }
  publisher.tag = file.tag;
  const same = last?.root === trusted.root && last.timestamp.bytes.equals(file.bytes);
  const base = same ? last : await Repository.at(store, trusted, file.bytes, options);
  checkWritable(base);
  checkWatermark(publisher, base.timestamp);
  lastRead.set(publisher, base);
  publisher.keyring.outdate();
  return base;
}

/** Unverified, so good only for deciding what to read next. */
export function rootNamedBy({ bytes }: StoredFile): VersionRef | undefined {
  return extensionOf(parseDocument(bytes, "timestamp", "the timestamp").signed).root;
}

function namesRoot(file: StoredFile, root: Document<Root>): boolean {
  const named = rootNamedBy(file);
  return !named || named.sha256 === digestOf(root);
}

/** Brings root and timestamp together, and gives the timestamp to build on. */
async function catchUp(publisher: Publisher, trusted: TrustedSet, first: StoredFile): Promise<StoredFile> {
  const { store } = publisher;
  const { version } = trusted.root.signed;
  // A timestamp that is still behind when read after the root follows a root that another tool wrote.
  const file = (rootNamedBy(first)?.version ?? version) < version ? await readTimestamp(store) : first;
  const named = rootNamedBy(file);
  if (!named || named.version < version || named.sha256 === digestOf(trusted.root)) return file;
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
  checkWatermark(publisher, trusted.updateTimestamp(file.bytes));
  await writeRoot(publisher, staged);
  await finish(publisher, `Finish the rotation to root version ${named.version}`);
  return file;
}

export async function readStagedRoot(
  source: Source,
  named: VersionRef,
  old?: Root,
): Promise<Document<Root> | undefined> {
  if (!/^[0-9a-f]{64}$/.test(named.sha256)) return undefined;
  const file = await source.read(stagedRootPath(named.sha256), LIMITS.rootBytes);
  const root = file && parseDocument(file.bytes, "root", "the staged root");
  if (!root || digestOf(root) !== named.sha256) return undefined;
  return withValidSignatures(topDuty("root", root.signed, old), root);
}

/** Makes a root live. Another job may have done so already, perhaps with other signatures. */
export async function writeRoot({ store }: Publisher, root: Document<Root>): Promise<void> {
  const path = rolePath("root", root.signed.version);
  if (await store.create(path, root.bytes)) return;
  const held = await store.read(path, LIMITS.rootBytes);
  if (held && digestOf(parseDocument(held.bytes, "root", path)) === digestOf(root)) return;
  throw new TufsealError("conflict", `${path} holds another root than the timestamp names: find out who wrote it`);
}

function checkWritable({ root, timestamp, source }: Repository): void {
  checkFormat(timestamp.signed, "the timestamp");
  if (root.signed.consistent_snapshot) return;
  const why = "without them no publish is atomic. Turn consistent_snapshot on with the tool that made it";
  throw new TufsealError("unsupported", `${source.location} has no consistent snapshots, and ${why}`);
}

export function stateOf(timestamp: Document<Timestamp>): State {
  return { version: timestamp.signed.version, digest: digestOf(timestamp) };
}

function checkWatermark({ mark, store }: Publisher, timestamp: Document<Timestamp>): void {
  const { version, digest } = stateOf(timestamp);
  if (!mark || digest === mark.digest) return;
  const { previous } = extensionOf(timestamp.signed);
  const forked = previous?.version === mark.version && previous.sha256 !== mark.digest;
  if (version > mark.version && !forked) return;
  const found = version < mark.version ? `version ${version}` : `another history, at version ${version}`;
  const problem = `${store.location} holds ${found}, but Vault's watermark says that version ${mark.version} was published`;
  throw new TufsealError(
    "rollback",
    `${problem}. The store was rolled back: restore its newest timestamp.json, or run "tufseal recover"`,
  );
}

/** Whether a job has published since `base` was read. The swap would not tell, if the store has been put back since. */
export async function isBehindWatermark({ keyring }: Publisher, base: Repository | undefined): Promise<boolean> {
  const mark = await keyring.provider.watermark?.read();
  return mark !== undefined && mark.version > (base?.timestamp.signed.version ?? 0);
}

export async function raiseWatermark(publisher: Publisher, timestamp: Document<Timestamp>): Promise<void> {
  const state = stateOf(timestamp);
  if (state.version <= (publisher.mark?.version ?? 0)) return;
  const { watermark } = publisher.keyring.provider;
  await watermark?.raise(state);
  publisher.mark = watermark && state;
}
