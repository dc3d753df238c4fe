import { realpathSync } from "node:fs";
import { isAbsolute, sep } from "node:path";
import { isInline } from "../config/locations.ts";
import { TufsealError } from "../errors.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { rootAuthority, sameAuthority } from "../metadata/signatures.ts";
import { writeNamedFile } from "../whole-file.ts";
import { expiryTime } from "./as-of.ts";
import { openCache, openRepository, type Reader } from "./open.ts";
import { openPin } from "./pin-settings.ts";
import { followRoots, type Repository } from "./repository.ts";

/** The root that a pin starts from, and the repository at the end of that root's chain. */
export interface PinMove {
  pinned: Document<Root>;
  repository: Repository;
}

/** Follows the chain from the pin itself as well, since what only a cache vouches for must not become a pin. */
export async function readPinMove(reader: Reader, how: { acceptExpired?: boolean } = {}): Promise<PinMove> {
  const now = expiryTime(reader.host);
  const repository = await openRepository(reader, how);
  const { source, root } = repository;
  const pinned = await (await openPin(reader.settings.trust, now)).root(source);
  const reached = (await followRoots(source, pinned, { now, acceptExpired: true })).root;
  if (digestOf(reached) === digestOf(root)) return { pinned, repository };
  const problem = `the roots at ${source.location} lead from the pin to another root than the trusted version ${root.signed.version}`;
  throw new TufsealError("rollback", `${problem}: ask the repository's publisher whether a root was lost or replaced`);
}

/** Whether a pin of the one root trusts other root keys than a pin of the other. */
export function rootKeysDiffer(one: Document<Root>, other: Document<Root>): boolean {
  return !sameAuthority(rootAuthority(one.signed, "root"), rootAuthority(other.signed, "root"));
}

/** The pin's file, unless the pin is of another kind or is one of the repository's own files. */
export function pinnedFile({ settings }: Reader, { repository: { source } }: PinMove): string | undefined {
  const file = settings.trust?.root;
  if (typeof file !== "string" || isInline(file)) return undefined;
  const isInStore = isAbsolute(source.location) && /^(metadata|targets)$/.test(folderBelow(source.location, file));
  return isInStore ? undefined : file;
}

function folderBelow(folder: string, file: string): string {
  const [base, path] = [realpathSync.native(folder) + sep, realpathSync.native(file)];
  return path.startsWith(base) ? (path.slice(base.length).split(sep)[0] ?? "") : "";
}

/** Each pin has a cache of its own, so the new one's first learns the versions that must not be rolled back. */
export async function writePin(reader: Reader, file: string, { repository }: PinMove): Promise<void> {
  const { source, root, timestamp, snapshot } = repository;
  const cache = openCache(reader, source, await openPin({ root: root.bytes.toString() }, expiryTime(reader.host)));
  if (cache && !cache.load("timestamp")) for (const document of [timestamp, snapshot]) cache.advance(document);
  writeNamedFile(file, root.bytes);
}
