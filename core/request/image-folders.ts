import { pathMatcher } from "../artifacts/patterns.ts";
import { folderOf, namesRelease, prefixFolder, startOf } from "../releases/project.ts";
import { releaseNamesOf } from "../releases/release.ts";
import { listTargets, type Scope } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";

/** The targets whose last segment matches `base`, in the folders that the prefix stands for, and the scope searched. */
export async function imagesUnder(graph: RoleGraph, prefix: string | undefined, base: string, roles: Scope["roles"]) {
  const project = prefixFolder(prefix);
  if (!namesRelease(project)) {
    const scope = { paths: [project + base], roles };
    return { scope, images: await listTargets(graph, scope) };
  }
  // A release's name may hold a slash, as `cli/v1.4.0` does.
  const scope = { paths: [`${startOf(project).replace(/[^/]*$/, "")}**/${base}`], roles };
  const inAnyFolder = pathMatcher([project.replace(/\{(release|version)\}/g, "*") + base]);
  const isUnder = ({ name, entry }: Found): boolean =>
    inAnyFolder(name) ||
    releaseNamesOf(entry).some((release) => folderOf({ project, name: release }) === name.replace(/[^/]*$/, ""));
  return { scope, images: (await listTargets(graph, scope)).filter(isUnder) };
}
