import { imageReference, repositoryNamedBy } from "../artifacts/images/target.ts";
import { hasCode } from "../errors.ts";
import type { Targets } from "../metadata/documents.ts";
import { isOnlyInDrafts } from "../metadata/target-fields.ts";
import { isProvenanceName } from "../provenance/target.ts";
import { isRevocation } from "../releases/removals.ts";
import { removalsOf } from "../releases/stored.ts";
import { rolesInScope } from "../trust/listing.ts";
import { chainOf, type Found, findTarget } from "../trust/lookup.ts";
import type { Repository, RoleGraph } from "../trust/repository.ts";
import { toTarget } from "../trust/target.ts";
import type { SigningScope } from "./scope.ts";

export interface ReleasedImage extends Found {
  repository: string;
  sha256: string;
}

/** Targets as clients resolve them. */
export interface Released {
  images: ReleasedImage[];
  provenance: Found[];
  /** Why some roles could not be read. What they release is unknown. */
  unreadable: string[];
}

export function bearsOnRegistry(name: string): boolean {
  return repositoryNamedBy(name) !== undefined || isProvenanceName(name);
}

/** Reads only the roles on these names' paths. */
export function releasedAs(repository: Repository, scope: SigningScope, names: readonly string[]): Promise<Released> {
  return resolve(tolerant(repository), scope, names);
}

/** Reads every role. `revoked` are the roles' revocations. */
export async function allReleased(repository: Repository, scope: SigningScope) {
  const graph = tolerant(repository);
  const roles = [...(await rolesInScope(graph, {})).values()];
  const names = roles.flatMap(({ targets }) => Object.keys(targets).filter(bearsOnRegistry));
  const revoked = roles.flatMap(removalsOf).filter(isRevocation);
  return {
    ...(await resolve(graph, scope, names)),
    revoked: revoked.map(({ key, release }) => ({ target: key, release })),
  };
}

async function resolve(graph: ReturnType<typeof tolerant>, scope: SigningScope, names: readonly string[]) {
  const images: ReleasedImage[] = [];
  const provenance: Found[] = [];
  for (const name of new Set(names)) {
    const found = await findTarget(graph, name);
    if (!found || isOnlyInDrafts(found.entry)) continue;
    if (isProvenanceName(name)) provenance.push(found);
    const [repository, sha256] = imageReference(toTarget(found))?.split("@sha256:") ?? [];
    if (repository && sha256 && scope.counts(repository, chainOf(found.step)))
      images.push({ ...found, repository, sha256 });
  }
  return { images, provenance, unreadable: [...graph.unreadable] };
}

/** One team's broken role must not stand in the way of another's revocation. */
function tolerant(repository: Repository): RoleGraph & { unreadable: Set<string> } {
  const unreadable = new Set<string>();
  const load: RoleGraph["load"] = (edge) =>
    repository.load(edge).catch(async (error: unknown): Promise<Targets> => {
      if (edge.role === "targets" || !hasCode(error, "signature")) throw error;
      unreadable.add(error.message);
      return { ...(await repository.load(repository.top)), targets: Object.create(null), delegations: undefined };
    });
  return { top: repository.top, versionOf: (role) => repository.versionOf(role), load, unreadable };
}
