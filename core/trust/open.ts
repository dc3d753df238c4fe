import { isAbsolute, join } from "node:path";
import { hasCode, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import type { Settings } from "../schema/settings.ts";
import { cacheFolder } from "../stores/cache-folder.ts";
import type { Source } from "../stores/store.ts";
import { expiryTime, notBeforeTimestamp } from "./as-of.ts";
import { MetadataCache } from "./cache.ts";
import { openMemory, remember } from "./memory.ts";
import type { Pin } from "./pin.ts";
import { openPin } from "./pin-settings.ts";
import { type ReadOptions, type Repository, readRepository } from "./repository.ts";
import { checkNotRetired } from "./retirement.ts";
import { requireSelfSigned } from "./trusted-set.ts";

/** What the read path needs of a session. */
export interface Reader {
  readonly host: Host;
  readonly settings: Settings;
  source(): Promise<Source>;
}

/** The session's repository, as a consumer reads it: from the pin, or from where the cache left off. */
export async function openRepository(
  session: Reader,
  how: Pick<ReadOptions, "acceptExpired" | "fresh"> = {},
  start?: Awaited<ReturnType<typeof startTrust>>,
): Promise<Repository> {
  const { host } = session;
  const source = await session.source();
  const { root, cache } = start ?? (await startTrust(session, source));
  // A folder is as quick to read as the cache, and damage to it should show.
  const fresh = how.fresh ?? isAbsolute(source.location);
  const warn = warnOnce(host);
  try {
    const repository = await notBeforeTimestamp(host, (now) =>
      readRepository(source, root, { ...how, now, cache, fresh, warn }),
    );
    // Nothing is published over HTTP, so no publisher would ask.
    const isStore = !/^https?:/.test(source.location);
    const memory = isStore && openMemory(cacheFolder(session), source.location, repository.snapshot);
    if (memory) remember(memory, repository);
    return repository;
  } catch (error) {
    if (hasCode(error, "expired")) await explainByRetirement(source, root, expiryTime(host));
    throw error;
  }
}

/** The root to start from: the newest that the cache holds for this pin, or else the pin's own. */
export async function startTrust(
  session: Reader,
  source: Source,
): Promise<{ root: Document<Root>; cache: MetadataCache | undefined }> {
  const pin = await openPin(session.settings.trust, expiryTime(session.host));
  const cache = openCache(session, source, pin);
  const cached = cache?.load("root");
  try {
    if (cached) {
      const what = `the cached root in ${cache?.folder}`;
      const root = parseDocument(cached, "root", what);
      requireSelfSigned(root, what);
      return { root, cache };
    }
  } catch (error) {
    if (pin.firstUse) throw error;
  }
  const root = await firstRoot(pin, source, session.host);
  cache?.advance(root);
  return { root, cache };
}

export async function firstRoot(pin: Pin, source: Source, host: Host): Promise<Document<Root>> {
  const root = await pin.root(source);
  requireSelfSigned(root);
  if (pin.firstUse) {
    const advice = `check it with the publisher, and pin it with trust.root_sha256: ${sha256(root.bytes)}`;
    host.emit({ type: "warning", message: `trusting the first root seen at ${source.location}; ${advice}` });
  }
  return root;
}

/** One cache for each place and pin. */
export function openCache(
  session: Reader,
  source: Pick<Source, "location">,
  pin: Pick<Pin, "identity" | "firstUse">,
): MetadataCache | undefined {
  const folder = cacheFolder(session);
  if (!folder && pin.firstUse) {
    throw new TufsealError("untrusted", "trust on first use needs a cache to keep the first root in: set cache");
  }
  if (!folder) return undefined;
  let warned = false;
  return new MetadataCache(join(folder, "v1", sha256(`${source.location}\n${pin.identity}`)), (error) => {
    if (pin.firstUse) throw error;
    if (!warned) session.host.emit({ type: "warning", message: error.message });
    warned = true;
  });
}

/** A retired repository's timestamp expires first, which would hide the date in its targets role. */
async function explainByRetirement(source: Source, root: Document<Root>, now: Date): Promise<void> {
  const targets = await readRepository(source, root, { now, acceptExpired: true })
    .then((repository) => repository.load(repository.top))
    .catch(() => undefined);
  if (targets) checkNotRetired(targets, now);
}

function warnOnce(host: Host): (message: string) => void {
  const said = new Set<string>();
  return (message) => {
    if (!said.has(message)) host.emit({ type: "warning", message });
    said.add(message);
  };
}
