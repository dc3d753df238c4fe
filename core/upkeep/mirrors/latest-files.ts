import { quoteNames } from "../../artifacts/names.ts";
import { mapLimited } from "../../concurrency.ts";
import { hasCode } from "../../errors.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { rankedInProject } from "../../releases/latest.ts";
import { contextOf, matcherOf } from "../../releases/members.ts";
import { releasesIn } from "../../releases/release.ts";
import { grouped } from "../../releases/removals.ts";
import { type DelegationGraph, isLost, listedIn, readGraph, verifiedBodies } from "../../state/graph.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { checkStored, requireStored } from "../../trust/download.ts";
import type { Found } from "../../trust/lookup.ts";
import { clonedPaths } from "../../trust/partial-clone.ts";
import type { Repository } from "../../trust/repository.ts";

/** A check that runs every few minutes asks for no more files than this, and hashes only those that are small. */
const MOST_FILES = 1000;
const SMALL_BYTES = 64 * 1024;

/** What a mirror lacks of its roles and of its latest releases, in words. A partial clone answers for its paths. */
export async function missingFiles(
  served: Repository,
  { parallel, deep }: { parallel: number; deep?: boolean },
): Promise<{ missing?: string; paths?: string[] }> {
  const graph = await readGraph(new RoleOverlay(served), { bins: true });
  const lost = [...graph].flatMap(([role, node]) => (isLost(node) ? role : []));
  if (lost.length > 0) return { missing: `does not serve the signed metadata of role ${quoteNames(lost)}` };
  const paths = await clonedPaths(served);
  const isHeld = matcherOf({ paths });
  const files = latestFiles(served, graph).filter(({ name, entry }) => isStored(entry) && isHeld(name));
  const failed = await mapLimited(deep ? files : files.slice(0, MOST_FILES), parallel, (file) =>
    (deep || file.entry.length <= SMALL_BYTES ? checkStored : requireStored)(served, file).then(
      () => [],
      (error: unknown) => (hasCode(error, "not-found", "mismatch") ? [file.name] : Promise.reject(error)),
    ),
  );
  const names = failed.flat();
  return { paths, missing: names[0] && `does not serve the signed bytes of ${quoteNames(names)}` };
}

/** Of each project and channel, the last release and the highest version. The newest come first. */
function latestFiles({ snapshot }: Repository, graph: DelegationGraph): Found[] {
  const releases = releasesIn(listedIn(graph), contextOf(snapshot.signed, verifiedBodies(graph), {}))
    .filter(({ files }) => files.length > 0)
    .map(({ name, position, project, files }) => ({ release: name, at: position, projects: [project], files }));
  const latest = [...grouped(releases, ({ projects }) => projects[0]).values()].flatMap((own) => [
    ...own.slice(-1),
    ...rankedInProject(own).slice(-1),
  ]);
  return [...new Set(latest.sort((a, b) => b.at - a.at).flatMap(({ files }) => files))];
}
