import type { Document, Root } from "../metadata/documents.ts";
import type { DownloadRule } from "../metadata/extension.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { checkSignatures, rootAuthority, sameAuthority } from "../metadata/signatures.ts";
import type { Store } from "../stores/store.ts";
import type { Repository } from "../trust/repository.ts";

/** What a destination holds, once it is known to be nothing or an earlier state of the original. */
export interface ExistingCopy {
  timestamp: { bytes: Buffer; tag: string } | undefined;
  /** Which downloads it has, or had before. */
  downloads: DownloadRule | undefined;
  /** The root that its clients are on. */
  root: Document<Root> | undefined;
  /** Oldest first. */
  missingRoots: Document<Root>[];
  /** The version of the snapshot and of each targets role that its timestamp leads to. */
  versionsInUse: ReadonlyMap<string, number>;
}

/**
 * Moves a copy, which has every other file already, to a verified state. Nothing is signed. False if another writer
 * came first.
 */
export async function commitCopy(dest: Store, state: Repository, copy: ExistingCopy): Promise<boolean> {
  const { timestamp } = state;
  const swap = async () =>
    copy.timestamp?.bytes.equals(timestamp.bytes) || dest.swap(TIMESTAMP_PATH, timestamp.bytes, copy.timestamp?.tag);
  // Clients stop at the first root that is absent, so from the newest down they meet all the new ones at once.
  const addRoots = async () => {
    for (const { signed, bytes } of copy.root ? copy.missingRoots.toReversed() : copy.missingRoots)
      if (!(await dest.create(rolePath("root", signed.version), bytes))) return false;
    return true;
  };
  const [first, last] = (await rootsMustWait(state, copy)) ? [swap, addRoots] : [addRoots, swap];
  return (await first()) && (await last()) && dest.commit(`Copy timestamp version ${timestamp.signed.version}`);
}

/**
 * New roots with other keys would strand the old state. Just after a rotation the new state still carries the outgoing
 * keys' signatures, so it can go first, as it did in the original. Later no order serves clients between the two writes.
 */
async function rootsMustWait(state: Repository, { root: old, timestamp }: ExistingCopy): Promise<boolean> {
  if (!old || !timestamp) return false;
  const documents = [state.timestamp, state.snapshot, await state.listed("targets")];
  const before = ({ signed }: Document) => rootAuthority(old.signed, signed._type);
  return (
    documents.some((one) => !sameAuthority(before(one), rootAuthority(state.root.signed, one.signed._type))) &&
    documents.every((one) => checkSignatures(one, before(one)).met)
  );
}
