import { hasCode, type TufsealError } from "../errors.ts";
import type { Edge } from "../metadata/delegations.ts";
import type { Targets } from "../metadata/documents.ts";
import { compileGlob } from "../metadata/glob.ts";
import { NO_TARGETS } from "../state/role-overlay.ts";
import { type Found, findTarget } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";

/** The roles for a search in every folder. One that is expired or short of signatures lists nothing, and is noted. */
export class PassingOver implements RoleGraph {
  readonly top: Edge;
  readonly #passed = new Map<Edge, TufsealError>();

  constructor(private readonly graph: RoleGraph) {
    this.top = graph.top;
  }

  /** Why the first role was passed over. A search that found nothing cannot tell that it is not there. */
  get fault(): TufsealError | undefined {
    return [...this.#passed.values()][0];
  }

  versionOf(role: string): number {
    return this.graph.versionOf(role);
  }

  load(edge: Edge): Promise<Targets> {
    return this.graph.load(edge).catch((error: unknown) => {
      if (!hasCode(error, "expired", "signature")) throw error;
      this.#passed.set(edge, error);
      return NO_TARGETS;
    });
  }

  /**
   * Those of the targets that no role which was passed over could have outranked: by coming first for the name, or by
   * listing a name with the `closer` ending. Throws that role's fault if none is left.
   */
  async standing(targets: Found[], roles: readonly string[] | undefined, closer: string): Promise<Found[]> {
    if (!this.fault) return targets;
    for (const [{ paths }, fault] of closer ? this.#passed : [])
      if (paths?.some((pattern) => canEndIn(pattern, closer)) ?? true) throw fault;
    const lookups = await Promise.allSettled(targets.map(({ name }) => findTarget(this.graph, name, roles)));
    const standing = targets.filter((_, at) => lookups[at]?.status === "fulfilled");
    if (standing.length === 0) throw lookups.find((one) => one.status === "rejected")?.reason;
    return standing;
  }
}

function canEndIn(pattern: string, ending: string): boolean {
  const levels = ending.split("/");
  return compileGlob(pattern.split("/").slice(-levels.length).join("/"))(levels);
}
