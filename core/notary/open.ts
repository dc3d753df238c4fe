import { parseReference } from "../artifacts/images/reference.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Session } from "../session.ts";
import { expiryTime } from "../trust/as-of.ts";
import { openCache } from "../trust/open.ts";
import { type Collection, readCollection } from "./collection.ts";
import { parseLocation } from "./location.ts";
import { Memory } from "./memory.ts";
import { type NotaryPin, openNotaryPin } from "./pin.ts";
import { notaryServer, type Remote, trustDirectory } from "./remote.ts";
import { currentRoot } from "./roots.ts";

export interface Purpose {
  /** An image's repository. It names the collection if the store does not, and otherwise must be the store's. */
  repository?: string | undefined;
  write?: boolean;
  /** For `status`, which reports expiry itself. */
  acceptExpired?: boolean;
}

/** Reads the collection afresh, and hands it to `use`. */
export type Read = <T>(use: (collection: Collection) => Promise<T>) => Promise<T>;

/** Connects to the session's collection for as long as `work` takes. */
export async function withRemote<T>(
  session: Session,
  purpose: Purpose,
  work: (read: Read, remote: Remote) => Promise<T>,
) {
  const { settings, host } = session;
  const location = parseLocation(settings.store ?? "");
  const gun = gunOf(location.gun, purpose.repository);
  const pin = await openNotaryPin(settings.trust, gun, expiryTime(host));
  const remote =
    "folder" in location
      ? await trustDirectory(location.folder, gun, host)
      : notaryServer(location.server, gun, purpose.write ?? false, settings, host);
  try {
    if (pin.firstUse && remote.exposed) throw new TufsealError("untrusted", "trust on first use needs HTTPS");
    const cache = openCache(session, { location: `notary+${remote.location}` }, pin);
    return await work(async (use) => {
      const memory = new Memory(cache, { gun, firstUse: pin.firstUse });
      try {
        const collection = await readVerified(remote, pin, memory, expiryTime(host));
        for (const { fault } of collection.top) if (fault && !purpose.acceptExpired) throw fault;
        return await use(collection);
      } finally {
        memory.save();
      }
    }, remote);
  } finally {
    await remote.close();
  }
}

export function withCollection<T>(session: Session, purpose: Purpose, use: (collection: Collection) => Promise<T>) {
  return withRemote(session, purpose, (read) => read(use));
}

/** The image repository that a collection is named after, if it is. */
export function repositoryOf(gun: string): string | undefined {
  try {
    return parseReference(`${gun}:tag`).repository;
  } catch {
    return undefined;
  }
}

async function readVerified(remote: Remote, pin: NotaryPin, memory: Memory, now: Date): Promise<Collection> {
  for (let trusted = memory.root, attempt = 1; ; attempt++) {
    const root = await currentRoot(remote, pin, trusted, now);
    memory.trustRoot(root);
    try {
      return await readCollection({ remote, memory, now }, root);
    } catch (error) {
      // A rotation between reading the root and the timestamp looks like tampering.
      if (attempt === 3 || !hasCode(error, "signature", "mismatch")) throw error;
      if ((await remote.read("root", LIMITS.rootBytes))?.equals(root.bytes)) throw error;
      trusted = root;
    }
  }
}

function gunOf(gun: string | undefined, repository: string | undefined): string {
  if (gun && repository && repositoryOf(gun) !== repository) {
    throw new TufsealError(
      "refused",
      `the collection ${gun} says nothing about ${repository}: give that image's collection`,
    );
  }
  const name = gun ?? repository;
  if (name) return name;
  throw new TufsealError(
    "usage",
    "the store names no collection: write notary+https://SERVER/GUN or notary+file:///DIR#GUN",
  );
}
