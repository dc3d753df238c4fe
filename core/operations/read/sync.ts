import { existsSync, rmdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { quoteNames } from "../../artifacts/names.ts";
import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import { checkFolder } from "../../install/check.ts";
import { programsIn } from "../../install/contents.ts";
import { refuseOtherThings, SyncFolder } from "../../install/folder.ts";
import { install } from "../../install/install.ts";
import { LAYOUT } from "../../install/layout.ts";
import { FolderLock } from "../../install/lock.ts";
import { hasUrlSecret, type Selection, selectionFor, settingsFor, toRemember } from "../../install/remembered.ts";
import { describeRevoked, revocationsOf } from "../../install/revoked.ts";
import { startingRoot, TrustedState } from "../../install/trusted-state.ts";
import { findWanted } from "../../install/wanted.ts";
import { noticesOf } from "../../releases/notices.ts";
import type { SyncResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openSource } from "../../stores/open.ts";
import { openRepository, type Reader } from "../../trust/open.ts";
import type { Repository } from "../../trust/repository.ts";
import { toTarget } from "../../trust/target.ts";

export async function sync(session: Session, input: Input<"sync">): Promise<SyncResult> {
  if (!input.dir) throw new TufsealError("usage", "sync needs the folder to keep: give dir");
  const { host } = session;
  const dir = resolve(host.cwd, input.dir);
  try {
    refuseOtherThings(dir);
    if (input.check) return await withStore(session, input, new SyncFolder(dir, host), check);
    const made = [LAYOUT.locks, LAYOUT.own, ""].map((part) => join(dir, part)).filter((path) => !existsSync(path));
    const lock = await FolderLock.take(dir, host);
    try {
      const folder = new SyncFolder(dir, host, lock);
      await folder.restoreCurrent();
      return await withStore(session, input, folder, update);
    } finally {
      lock.release();
      if (!existsSync(join(dir, LAYOUT.state))) removeIfEmpty(made);
    }
  } catch (error) {
    if (error instanceof TufsealError || !systemCode(error)) throw error;
    throw new TufsealError("store", `cannot sync ${dir}: ${messageOf(error)}`);
  }
}

async function withStore(session: Session, input: Input<"sync">, folder: SyncFolder, work: typeof update) {
  const { host } = session;
  const settings = settingsFor(session, folder.state?.settings, existsSync(folder.path("metadata", "root.json")));
  const source = await openSource(settings, host);
  try {
    return await work({ host, settings, source: async () => source }, input, folder);
  } finally {
    await source.close();
  }
}

async function check(reader: Reader, input: Input<"sync">, folder: SyncFolder): Promise<SyncResult> {
  const cache = new TrustedState(folder.path("metadata"));
  const { root } = await startingRoot(reader, cache, folder.state?.pin);
  const repository = await openRepository(reader, {}, { root, cache });
  const selection = selectionFor(input, folder.state?.selection);
  const found = await checkFolder(repository, folder, () => findWanted(repository, selection, reader.host));
  const record = folder.recordOf(folder.active);
  const release = found.check.status === "current" ? found.check.available : record && { release: record.release };
  return { outcome: "unchanged", ...holdings(folder), release, targets: [], downloaded: [], ...found };
}

async function update(reader: Reader, input: Input<"sync">, folder: SyncFolder): Promise<SyncResult> {
  const { host, settings } = reader;
  const cache = new TrustedState(folder.path("metadata"));
  let repository: Repository | undefined;
  try {
    const { root, pin } = await startingRoot(reader, cache, folder.state?.pin);
    repository = await openRepository(reader, {}, { root, cache });
    const selection = selectionFor(input, folder.state?.selection);
    const wanted = await findWanted(repository, selection, host).catch((error: unknown) =>
      Promise.reject(explainedByPaths(error, input, selection)),
    );
    // Only what has led to a release is remembered, so that a slip of the hand does not stop a timer's updates.
    cache.keep();
    if (folder.update({ settings: toRemember(settings), selection, pin }) && hasUrlSecret(settings)) {
      const message = "a URL's query may be a secret, and is not remembered: give the URL to every sync";
      host.emit({ type: "warning", message });
    }
    const installation = await install(reader, repository, folder, wanted, input.exec);
    folder.tidy();
    const targets = wanted.files.map(({ found }) => toTarget(found));
    return { ...installation, ...holdings(folder), release: wanted.version, targets, problems: [] };
  } catch (error) {
    throw repository && !host.signal?.aborted ? await explainedByRevocation(error, repository, folder) : error;
  } finally {
    // A run that fails has still seen the repository move on.
    if (folder.state) cache.keep();
  }
}

function holdings(folder: SyncFolder): Pick<SyncResult, "path" | "programs"> {
  const programs = programsIn(folder.recordOf(folder.active)?.contents ?? new Map());
  return { path: folder.path("current"), programs: programs.map((path) => folder.path("current", path)) };
}

/** A folder that follows a channel finds no other release there, however well that is published. */
function explainedByPaths(error: unknown, input: Input<"sync">, { paths }: Selection): unknown {
  const asksForOther = input.release || input.digest || input.semver;
  if (!asksForOther || input.paths || !paths || !(error instanceof TufsealError) || error.code !== "not-found")
    return error;
  const hint = `The folder remembers the paths ${quoteNames(paths)}: to look elsewhere, give others (--path)`;
  return new TufsealError(error.code, `${error.message}\n${hint}`, error.revoked);
}

/** Whatever has kept a revoked release in place, its user must hear of the revocation first. */
async function explainedByRevocation(error: unknown, repository: Repository, folder: SyncFolder): Promise<unknown> {
  const record = folder.recordOf(folder.active);
  const removals = record ? await revocationsOf(repository, record) : [];
  if (!record || removals.length === 0) return error;
  const problem = `${describeRevoked(folder.dir, record, removals)}. It is left in place, since nothing could replace it`;
  const code = error instanceof TufsealError ? error.code : "store";
  return new TufsealError(code, `${problem}:\n${messageOf(error)}`, noticesOf(removals));
}

function removeIfEmpty(folders: readonly string[]): void {
  try {
    for (const folder of folders) rmdirSync(folder);
  } catch {
    // Another run is there.
  }
}
