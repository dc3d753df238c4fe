import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { extensionOf, type VersionRef } from "../metadata/extension.ts";
import { rolePath, stagedRootPath } from "../metadata/file-names.ts";
import { checkSignatures, rootAuthority } from "../metadata/signatures.ts";
import type { Source, StoredFile } from "../stores/store.ts";
import type { Publisher } from "./job.ts";
import { topSigners, withValidSignatures } from "./required-signers.ts";

/** Unverified, so good only for deciding what to read next. */
export function rootNamedBy({ bytes }: StoredFile): VersionRef | undefined {
  return extensionOf(parseDocument(bytes, "timestamp", "the timestamp").signed).root;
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
  return withValidSignatures(topSigners("root", root.signed, old), root);
}

/** Makes a root live. Another job may have done so already, perhaps with other signatures. */
export async function writeRoot({ store }: Publisher, root: Document<Root>): Promise<void> {
  const path = rolePath("root", root.signed.version);
  if (await store.create(path, root.bytes)) return;
  const held = await store.read(path, LIMITS.rootBytes);
  if (held && digestOf(parseDocument(held.bytes, "root", path)) === digestOf(root)) return;
  throw new TufsealError("conflict", `${path} holds another root than the timestamp names: find out who wrote it`);
}

/** The root as the store holds it under that version, unverified. */
async function storedRoot(source: Source, version: number): Promise<Document<Root> | undefined> {
  const file = await source.read(rolePath("root", version), LIMITS.rootBytes);
  return file && parseDocument(file.bytes, "root", rolePath("root", version));
}

/** Why new clients cannot reach this root, which may have come from a cache or a pin, through the store. */
export async function rootFault(source: Source, root: Document<Root>): Promise<TufsealError | undefined> {
  const stored = await storedRoot(source, root.signed.version);
  return stored && digestOf(stored) === digestOf(root) ? undefined : brokenChain(source, root.signed.version, !stored);
}

/** The store's roots, from this one down, each signed by the one before. Throws where the chain is broken. */
export async function rootChain(source: Source, newest: Document<Root>): Promise<Document<Root>[]> {
  const fault = await rootFault(source, newest);
  if (fault) throw fault;
  const chain = [newest];
  for (const root of chain) {
    const { version } = root.signed;
    const named = extensionOf(root.signed).previous;
    const previous = version > 1 ? await storedRoot(source, version - 1) : undefined;
    // Another tool's repository may have dropped the roots that are older than its clients.
    if (!previous && (!named || version === 1)) break;
    const follows = previous && checkSignatures(root, rootAuthority(previous.signed, "root")).met;
    const forked = previous && named?.version === version - 1 && named.sha256 !== digestOf(previous);
    if (!follows || forked || previous.signed.version !== version - 1)
      throw brokenChain(source, version - 1, !previous);
    chain.push(previous);
  }
  return chain;
}

/** Throws unless the store's newest root is as new as one that is known to have been published. */
export function requireRoot(source: Source, newest: Document<Root>, published = 0): void {
  if (published > newest.signed.version) throw brokenChain(source, newest.signed.version + 1, true);
}

function brokenChain({ location }: Source, version: number, absent: boolean): TufsealError {
  const path = rolePath("root", version);
  const problem = absent ? `${location} lacks ${path}` : `${path} in ${location} is not the root that was published`;
  const advice = "Restore every N.root.json first, from a backup, a mirror or a client's cache";
  const pin = absent ? "" : ", unless the pin is another repository's";
  return new TufsealError("rollback", `${problem}, so clients with an older root cannot update. ${advice}${pin}`);
}
