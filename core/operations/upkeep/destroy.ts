import { basename, resolve } from "node:path";
import { ruleAfter } from "../../downloads/rule.ts";
import { downloadsAmong } from "../../downloads/survey.ts";
import { TufsealError } from "../../errors.ts";
import { defaultWatermark } from "../../keys/vault/watermark-path.ts";
import { LIMITS } from "../../limits.ts";
import { parseDocument } from "../../metadata/envelope.ts";
import { type Extension, extensionOf } from "../../metadata/extension.ts";
import { parseRolePath, rolePath, TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import type { DestroyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { finish, openPublisher, type Publisher, replay } from "../../state/job.ts";
import { MOVE_NOTE_PATH } from "../../state/moved.ts";

/** Deletes the trust data. It verifies nothing, so that a broken repository can be cleared too. */
export async function destroy(session: Session, { confirm, artifacts }: Input<"destroy">): Promise<DestroyResult> {
  const publisher = await openPublisher(session);
  const { store, host } = publisher;
  const { location } = store;
  const what = `all trust data${artifacts ? " and artifacts" : ""} in ${location}`;
  const typed = (
    confirm ?? (await host.ask?.(`This deletes ${what}, for good. Type the store's name to go on: `))
  )?.trim();
  const isFolder = !location.includes("://");
  const named =
    typed === location ||
    typed === session.settings.store ||
    (isFolder && typed && (resolve(host.cwd, typed) === location || typed === basename(location)));
  if (!named) {
    // An S3 location also names its server, which is no part of the store's name.
    const name = isFolder ? location : session.settings.store;
    throw new TufsealError("refused", `nothing was deleted: to delete ${what}, type back its name (--confirm ${name})`);
  }

  const folders = ["metadata/", "pending/", "history/", ...(artifacts ? ["targets/"] : [])];
  let timestamp: Buffer | undefined;
  const wasLeft = await store.stat(MOVE_NOTE_PATH);
  const result = await replay(publisher, async () => {
    timestamp ??= (await store.read(TIMESTAMP_PATH, LIMITS.timestampBytes).catch(() => undefined))?.bytes;
    const paths = (await Promise.all(folders.map((folder) => store.list(folder)))).flat().map(({ path }) => path);
    // A listing leaves out the unversioned copies that lie among an owner's other files.
    const copies = new Set(
      paths.flatMap((path) => parseRolePath(path)?.role ?? []).map((role) => rolePath(role, undefined)),
    );
    const unlisted = !paths.includes(rolePath("snapshot", undefined));
    if (unlisted && (await store.stat(rolePath("snapshot", undefined)))) paths.push(...copies);
    const rule = artifacts && (extensionIn(timestamp)?.downloads ?? ruleAfter(session.settings, undefined));
    const downloads = rule ? await downloadsAmong(store, rule, paths) : [];
    // These go while the timestamp and the artifacts still tell a job that runs again that they are tufseal's.
    await store.remove(downloads);
    // The timestamp goes first, so that a job that is publishing fails its swap.
    await store.remove([TIMESTAMP_PATH]);
    await store.remove(wasLeft ? [...paths, MOVE_NOTE_PATH] : paths);
    await finish(publisher, "Destroy the repository");
    return { removed: paths.length + downloads.length };
  });
  // The repository lives on in its new store, with its keys.
  if (!wasLeft) await releaseWatermarks(publisher, timestamp);
  return result;
}

function extensionIn(timestamp: Buffer | undefined): Extension | undefined {
  try {
    return timestamp && extensionOf(parseDocument(timestamp, "timestamp", TIMESTAMP_PATH).signed);
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    return undefined;
  }
}

/**
 * Frees the keys for a repository in another store. The mark keeps its version, so a backup is still known for one.
 * Destroying takes no key, so this is done only where Vault allows it: `init` in this same store does not depend on it.
 */
async function releaseWatermarks({ session, keyring, store }: Publisher, timestamp: Buffer | undefined): Promise<void> {
  const setting = session.settings.vault?.watermark;
  try {
    const names = extensionIn(timestamp)?.watermarks;
    const locations = typeof setting === "string" ? [setting] : setting === false ? [] : names?.map(defaultWatermark);
    for (const location of locations ?? []) {
      const watermark = await keyring.provider.watermark(location);
      const mark = await watermark.read();
      // A clone has the same timestamp, and its original lives on.
      if (mark && (mark.store ?? store.location) === store.location)
        await watermark.replace({ ...mark, destroyed: true });
    }
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
  }
}
