import { existsSync } from "node:fs";
import { commitCopy } from "../../commit/clone.ts";
import { followClone } from "../../commit/downloads.ts";
import { backOff } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { tryToCopyLog } from "../../history/upkeep.ts";
import { refuseKeysInside } from "../../keys/local/outside-store.ts";
import { digestOf } from "../../metadata/envelope.ts";
import { rolePath, TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import { privateKeyFiles } from "../../request/own-keys.ts";
import type { CloneResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { parseLocation } from "../../stores/location.ts";
import { openStore } from "../../stores/open.ts";
import type { Store } from "../../stores/store.ts";
import { readExistingCopy } from "../../upkeep/clone/existing.ts";
import { moveStore } from "../../upkeep/clone/move.ts";
import { type Original, readOriginal } from "../../upkeep/clone/original.ts";
import { withPaths } from "../../upkeep/clone/partial.ts";
import { Transfer } from "../../upkeep/clone/transfer.ts";

const MOST_ATTEMPTS = 10;

/** Copies the live state and every root to another store. It signs nothing, so it needs no key. */
export async function clone(session: Session, input: Input<"clone">): Promise<CloneResult> {
  refuseKeysInside(input.dest, privateKeyFiles(session).filter(existsSync), session.host.cwd, "dest");
  const dest = await openDestination(session, input);
  try {
    const copy = (original: Original) => copyTo(dest, original, session, input);
    if (input.move) return await moveStore(session, dest, copy);
    return await copy(await withPaths(await readOriginal(session), dest, input.paths, session.host));
  } finally {
    await dest.close();
  }
}

async function copyTo(dest: Store, original: Original, session: Session, input: Input<"clone">): Promise<CloneResult> {
  const { host, settings } = session;
  const { timestamp } = original.repository;
  const options = { host, parallel: settings.parallel ?? DEFAULT_PARALLEL, deep: input.deep ?? false };
  const transfer = new Transfer(original, dest, options);
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    await dest.begin();
    const copy = await readExistingCopy(dest, original);
    await transfer.artifacts();
    await transfer.metadata(copy);
    const isCopied = (await commitCopy(dest, original.repository, copy)) && (await transfer.removeLeftovers());
    const job = { session, host, store: dest };
    if (isCopied && (await followClone(job, original.repository, copy.downloads, options.deep))) {
      for (const { message } of original.unsigned.values()) host.emit({ type: "warning", message });
      const { sent } = transfer;
      await tryToCopyLog(original.repository, original.checkpoint, { dest, host, sent, deep: options.deep });
      for (const { signed, bytes } of copy.missingRoots) sent.set(rolePath("root", signed.version), bytes.length);
      if (!copy.timestamp?.bytes.equals(timestamp.bytes)) sent.set(TIMESTAMP_PATH, timestamp.bytes.length);
      return {
        dest: dest.location,
        state: { version: timestamp.signed.version, digest: digestOf(timestamp) },
        sent: sent.size,
        bytes: [...sent.values()].reduce((sum, size) => sum + size, 0),
        unstored: original.unstored,
        paths: original.paths,
      };
    }
    await backOff(attempt);
  }
  throw new TufsealError("conflict", `other jobs kept writing to ${dest.location} first: run this job again`);
}

async function openDestination(
  { settings, host }: Session,
  { dest, dest_s3, dest_git }: Input<"clone">,
): Promise<Store> {
  if (!dest) throw new TufsealError("usage", "give the store to copy to (dest)");
  const { kind } = parseLocation(dest, host.cwd, "dest");
  if (kind === "http" || kind === "notary")
    throw new TufsealError("usage", "dest must be a store that can be written: a folder, s3:// or a git branch");
  // The token of a git store is for that store's host alone.
  const [own, other] = [settings.store, dest].map((url) => /^git\+\w+:\/\/[^/]*/i.exec(url ?? "")?.[0]);
  const git = dest_git ?? (own && own !== other ? undefined : settings.git);
  return openStore({ ...settings, store: dest, s3: dest_s3 ?? settings.s3, git }, host);
}
