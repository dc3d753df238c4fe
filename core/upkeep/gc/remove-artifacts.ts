import { type CommitOptions, commit } from "../../commit/commit.ts";
import { signChange } from "../../commit/signed-change.ts";
import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { check } from "../../gate/check.ts";
import { LIMITS } from "../../limits.ts";
import { sha256 } from "../../metadata/canonical.ts";
import { extensionOf, type Sweep } from "../../metadata/extension.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { finish, hasMoved, type Publisher, replay, Superseded } from "../../state/job.ts";
import { awaitLease, LEASE_MS, leaseListPath } from "../../state/lease.ts";
import { readLive } from "../../state/live.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import type { Entry } from "../../stores/store.ts";
import type { Repository } from "../../trust/repository.ts";
import { findGarbage } from "./garbage.ts";

const BATCH = 200;
/** No batch starts this close to the deadline. */
const BATCH_MS = LEASE_MS / 6;

/** One lease: announce, delete for at most half of it, and withdraw the announcement. */
export async function removeArtifacts(
  publisher: Publisher,
  cutoff: Date,
): Promise<{ removed: Entry[]; more: boolean }> {
  const announced = await replay(publisher, () => takeLease(publisher, cutoff));
  if (!announced) return { removed: [], more: false };
  const { files, serial, list, stopAt } = announced;
  const outcome = await replay(publisher, () => remove(publisher, files, cutoff, stopAt));
  const { removed, more, settled } = outcome;
  // A delete that got no answer may yet be carried out, so the lease is left to run out.
  if (settled) await endLease(publisher, serial, list);
  if (more && removed.length === 0) {
    const problem = `${publisher.store.location} removed no artifact within the ${LEASE_MS / 2000} seconds in which that is safe`;
    throw new TufsealError("store", `${problem}: check that it answers deletes promptly`);
  }
  return { removed, more };
}

function endLease(publisher: Publisher, serial: number, list: string): Promise<void> {
  return replay(publisher, async () => {
    const live = await readLive(publisher);
    if (extensionOf(live.timestamp.signed).sweep?.serial !== serial) return;
    const afterSwap = (): Promise<void> => publisher.store.remove([leaseListPath(list)]);
    await stamp(publisher, live, { message: "End the removal of artifacts", afterSwap }, { serial: serial + 1 });
  });
}

/** A timestamp signed into a clone would part it from its original. No job publishes there, so it needs no lease. */
export async function removeFromClone(publisher: Publisher, files: readonly Entry[], cutoff: Date): Promise<Entry[]> {
  // A run of `clone` that has moved the copy on may count on one of the files.
  if (await hasMoved(publisher)) throw new Superseded();
  return (await remove(publisher, files, cutoff, Infinity)).removed;
}

async function takeLease(publisher: Publisher, cutoff: Date) {
  const { store, host } = publisher;
  const live = await readLive(publisher);
  const running = extensionOf(live.timestamp.signed).sweep;
  await awaitLease(publisher, running?.until, host.now());
  const { artifacts: files } = await findGarbage(store, live, cutoff, true);
  if (files.length === 0) return undefined;
  const bytes = Buffer.from(files.map(({ path }) => path).join("\n"));
  const [list, serial] = [sha256(bytes), (running?.serial ?? 0) + 1];
  const path = leaseListPath(list);
  // Other bytes under this hash are a damaged copy from an earlier run.
  const replace = async () => store.swap(path, bytes, (await store.read(path, LIMITS.metadataBytes))?.tag);
  if (!(await store.create(path, bytes)) && !(await replace())) throw new Superseded();
  const stopAt = performance.now() + LEASE_MS / 2;
  const until = new Date(host.now().getTime() + LEASE_MS).toISOString();
  await stamp(publisher, live, { message: "Announce the removal of artifacts" }, { serial, list, until });
  return { files, serial, list, stopAt };
}

/** Publishes a timestamp that starts or ends a lease. */
async function stamp(publisher: Publisher, live: Repository, about: CommitOptions, sweep: Sweep): Promise<void> {
  const checked = await check(publisher, new RoleOverlay(live), { candidates: [], online: { stamp: { sweep } } });
  await commit(publisher, await signChange(publisher, checked), about);
}

async function remove(publisher: Publisher, files: readonly Entry[], cutoff: Date, stopAt: number) {
  const { store, session } = publisher;
  const removed: Entry[] = [];
  // A job may have sent a file again since it was listed.
  const stillOld = async (batch: readonly Entry[]): Promise<Entry[]> => {
    const current = await mapLimited(batch, session.settings.parallel ?? DEFAULT_PARALLEL, ({ path }) =>
      store.stat(path),
    );
    return current.filter((file): file is Entry => file !== undefined && file.modified <= cutoff);
  };
  let [more, settled] = [false, true];
  for (let next = 0; next < files.length && !more; next += BATCH) {
    const old = await stillOld(files.slice(next, next + BATCH));
    more = performance.now() >= stopAt - BATCH_MS;
    if (more) break;
    const paths = old.map(({ path }) => path);
    const answered = await (store.removeBefore?.(paths, stopAt) ?? store.remove(paths).then(() => true));
    const left = new Set(answered ? [] : (await stillOld(old)).map(({ path }) => path));
    removed.push(...old.filter(({ path }) => !left.has(path)));
    [more, settled] = [left.size > 0, settled && answered];
  }
  await finish(publisher, "Remove old artifacts");
  return { removed, more, settled };
}
