import { imageReference, repositoryNamedBy } from "../artifacts/images/target.ts";
import { hasCode } from "../errors.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { isOnlyInDrafts } from "../metadata/target-fields.ts";
import { sbomSubjectOf } from "../provenance/sbom.ts";
import { isProvenanceName } from "../provenance/target.ts";
import { removalsOf } from "../releases/stored.ts";
import type { Signed } from "../trust/download.ts";
import { rolesInScope } from "../trust/listing.ts";
import { chainOf, type Found, findTarget } from "../trust/lookup.ts";
import { MissingFile, type Repository, type RoleGraph } from "../trust/repository.ts";
import { targetOf } from "../trust/target.ts";
import type { SigningScope } from "./scope.ts";

export interface ImageTarget extends Signed {
  repository: string;
  sha256: string;
}

export type ReleasedImage = Found & ImageTarget;

/** Targets as clients resolve them. */
export interface Released {
  images: ReleasedImage[];
  /** Provenance and SBOMs. */
  statements: Found[];
  /** Why some roles could not be read. What they release is unknown. */
  unreadable: string[];
}

export function imageOf({ name, entry }: Signed): ImageTarget | undefined {
  const [repository, sha256] = imageReference(targetOf(name, entry, ""))?.split("@sha256:") ?? [];
  return repository && sha256 ? { name, entry, repository, sha256 } : undefined;
}

export function bearsOnRegistry(name: string, entry: TargetEntry): boolean {
  return repositoryNamedBy(name) !== undefined || isStatement(name, entry);
}

function isStatement(name: string, entry: TargetEntry): boolean {
  return isProvenanceName(name) || sbomSubjectOf(entry) !== undefined;
}

/** Reads only the roles on these names' paths. */
export function releasedAs(repository: Repository, scope: SigningScope, names: readonly string[]): Promise<Released> {
  return resolve(tolerant(repository), scope, names);
}

/** Reads every role. `removed` says in which image repositories something was ever revoked or replaced. */
export async function allReleased(repository: Repository, scope: SigningScope) {
  const graph = tolerant(repository);
  const roles = [...(await rolesInScope(graph, {})).values()];
  const names = roles.flatMap(({ targets }) =>
    Object.entries(targets).flatMap(([name, entry]) => (bearsOnRegistry(name, entry) ? name : [])),
  );
  const removed = roles.flatMap(removalsOf).flatMap(({ key, release }) => {
    const image = repositoryNamedBy(key);
    return image ? { repository: image, release } : [];
  });
  return { ...(await resolve(graph, scope, names)), removed };
}

async function resolve(graph: ReturnType<typeof tolerant>, scope: SigningScope, names: readonly string[]) {
  const images: ReleasedImage[] = [];
  const statements: Found[] = [];
  for (const name of new Set(names)) {
    const found = await findTarget(graph, name);
    if (!found || isOnlyInDrafts(found.entry)) continue;
    if (isStatement(name, found.entry)) statements.push(found);
    const image = imageOf(found);
    if (image && scope.counts(image.repository, chainOf(found.step))) images.push({ ...found, ...image });
  }
  return { images, statements, unreadable: [...graph.unreadable] };
}

/** One team's broken role must not stand in the way of another's revocation. */
function tolerant(repository: Repository): RoleGraph & { unreadable: Set<string> } {
  const unreadable = new Set<string>();
  const load: RoleGraph["load"] = (edge) =>
    repository.load(edge).catch(async (error: unknown): Promise<Targets> => {
      if (edge.role === "targets" || !(hasCode(error, "signature") || error instanceof MissingFile)) throw error;
      unreadable.add(error.message);
      return { ...(await repository.load(repository.top)), targets: Object.create(null), delegations: undefined };
    });
  return { top: repository.top, versionOf: (role) => repository.versionOf(role), load, unreadable };
}
