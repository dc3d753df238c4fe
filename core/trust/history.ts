// Whether a state of a repository can have followed one that was seen earlier. No I/O.
import type { Document, Root, Snapshot, Timestamp } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { checkSignatures, rootAuthority } from "../metadata/signatures.ts";

export interface RepositoryState {
  readonly root: Document<Root>;
  readonly timestamp: Document<Timestamp>;
  readonly snapshot: Document<Snapshot>;
}

/** What the store holds, in words, if its timestamp is older than the one seen or has another history. */
export function departureFrom(
  seen: { version: number; digest: string },
  timestamp: Document<Timestamp>,
): string | undefined {
  const { version } = timestamp.signed;
  if (version < seen.version) return `version ${version}`;
  const { previous } = extensionOf(timestamp.signed);
  const forked =
    version === seen.version
      ? digestOf(timestamp) !== seen.digest
      : previous?.version === seen.version && previous.sha256 !== seen.digest;
  return forked ? `a different version ${version}` : undefined;
}

/** The same for a whole state, whose roles also show a rollback that later timestamps have covered up. */
export function departureFromState(seen: RepositoryState, live: RepositoryState): string | undefined {
  if (live.root.signed.version < seen.root.signed.version) return `no ${seen.root.signed.version}.root.json`;
  if (startsAfresh(seen, live)) return undefined;
  const { version } = seen.timestamp.signed;
  const departure = departureFrom({ version, digest: digestOf(seen.timestamp) }, live.timestamp);
  return departure ?? departureOfRoles(seen.snapshot, live.snapshot);
}

export function departureOfRoles(seen: Document<Snapshot>, live: Document<Snapshot>): string | undefined {
  for (const [file, was] of Object.entries(seen.signed.meta)) {
    const now = live.signed.meta[file];
    const isOlder = !now || now.version < was.version;
    if (isOlder || (now.version === was.version && now.hashes?.sha256 !== was.hashes?.sha256))
      return `${isOlder ? "an older" : "a different"} ${file}`;
  }
  return undefined;
}

/** After `recover`, and as for a client after a new root has removed an online key (5.3.11), versions may be lower. */
function startsAfresh(seen: RepositoryState, live: RepositoryState): boolean {
  const [before, now] = [seen.timestamp.signed, live.timestamp.signed];
  const [recoveredBefore = "", recovered = ""] = [before, now].map((body) => extensionOf(body).recovered);
  if (recovered > recoveredBefore) return true;
  // The clock of an earlier recovery may have been ahead.
  if (recovered && recovered !== recoveredBefore && now.version > before.version) return true;
  const isStillSigned = (document: Document<Timestamp | Snapshot>): boolean =>
    checkSignatures(document, rootAuthority(live.root.signed, document.signed._type)).met;
  return live.root.signed.version > seen.root.signed.version && ![seen.timestamp, seen.snapshot].every(isStillSigned);
}
