import { mendDownloads } from "../../commit/downloads.ts";
import { parseDuration } from "../../duration.ts";
import { garbageWithLog } from "../../history/upkeep.ts";
import { longestUse } from "../../metadata/lifetime.ts";
import type { GcResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { isClone } from "../../state/clone-marks.ts";
import { finish, openPublisher, replay } from "../../state/job.ts";
import { readLive } from "../../state/live.ts";
import { findGarbage } from "../../upkeep/gc/garbage.ts";
import { removeArtifacts, removeFromClone } from "../../upkeep/gc/remove-artifacts.ts";

const USUAL_GRACE = parseDuration("7d");

export async function gc(
  session: Session,
  { artifacts = false, grace, dry_run: dryRun = false }: Input<"gc">,
): Promise<GcResult> {
  const publisher = await openPublisher(session);
  const { store, host } = publisher;
  const now = host.now();
  const inClone = await isClone(store);
  publisher.tidiesClone = inClone;
  const { cutoff, ...garbage } = await replay(publisher, async () => {
    const live = await readLive(publisher);
    // A client may hold a timestamp that was replaced, and needs its files for as long as that is valid.
    const seconds = grace ? parseDuration(grace) : Math.max(USUAL_GRACE, longestUse(live.timestamp.signed, now));
    const cutoff = new Date(now.getTime() - seconds * 1000);
    const found = { cutoff, ...(await findGarbage(store, live, cutoff, artifacts && (dryRun || inClone))) };
    found.metadata = await garbageWithLog(publisher, live, found.metadata, cutoff);
    if (dryRun) return found;
    await host.beforeWrite?.({ outcome: "unchanged", targets: [] });
    // A download is known for tufseal's own by its artifact, so it must go first.
    if (artifacts && !inClone) await mendDownloads(publisher, live);
    await store.remove(found.metadata.map(({ path }) => path));
    if (inClone) return { ...found, artifacts: await removeFromClone(publisher, found.artifacts, cutoff) };
    await finish(publisher, "Remove old metadata");
    return found;
  });
  let removed = garbage.metadata.concat(garbage.artifacts);
  for (let more = artifacts && !dryRun && !inClone && session.problems.size === 0; more; ) {
    const round = await removeArtifacts(publisher, cutoff);
    removed = removed.concat(round.removed);
    more = round.more;
  }
  return {
    dryRun,
    removed: (await Promise.all(removed.map(({ path }) => store.placeOf?.(path) ?? path))).sort(),
    bytes: removed.reduce((sum, { size }) => sum + size, 0),
  };
}
