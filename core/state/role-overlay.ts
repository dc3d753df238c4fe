import { TufsealError } from "../errors.ts";
import { dictionary } from "../json.ts";
import { type Edge, topEdge } from "../metadata/delegations.ts";
import type { Document, Root, Targets } from "../metadata/documents.ts";
import { type Found, type Step, visitRoles } from "../trust/lookup.ts";
import { MissingFile, type Repository, type RoleGraph } from "../trust/repository.ts";

/** Root and targets roles, by name. */
export type Documents = ReadonlyMap<string, Document<Root | Targets>>;

export function documentsOf(roles: readonly { role: string; document: Document<Root | Targets> }[]): Documents {
  return new Map(roles.map(({ role, document }) => [role, document]));
}

/** A client's search for one name. */
export interface Lookup {
  /** In the client's order, up to the role that lists the name. */
  visited: { step: Step; body: Targets }[];
  found?: Found;
  /** False if the limit on roles cut the search short. */
  complete: boolean;
  /** Why the first role on the way that cannot be trusted was passed over. */
  failure?: TufsealError;
}

export const NO_TARGETS: Targets = {
  _type: "targets",
  spec_version: "",
  version: 0,
  expires: "",
  targets: dictionary(),
};

/** A fault in a role's file, as opposed to a store that did not answer. */
export function isRoleFault(error: unknown): error is TufsealError {
  return error instanceof MissingFile || (error instanceof TufsealError && error.code !== "store");
}

/** The live roles, with unpublished versions laid over them. The signatures of those are not checked here. */
export class RoleOverlay implements RoleGraph {
  private readonly lookups = new Map<string, Lookup>();

  /** `live` is absent only before a repository's first version. */
  constructor(
    readonly live: Repository | undefined,
    readonly unpublished: Documents = new Map(),
  ) {}

  with(documents: Documents): RoleOverlay {
    return new RoleOverlay(this.live, new Map([...this.unpublished, ...documents]));
  }

  get root(): Document<Root> | undefined {
    return (this.unpublished.get("root") as Document<Root> | undefined) ?? this.live?.root;
  }

  get top(): Edge {
    const root = this.unpublished.get("root");
    const edge = root ? topEdge(root.signed as Root) : this.live?.top;
    if (!edge) throw new TufsealError("malformed", "a repository's first version must have a root");
    return edge;
  }

  async load(edge: Edge): Promise<Targets> {
    const body = (this.unpublished.get(edge.role)?.signed as Targets | undefined) ?? (await this.live?.load(edge));
    if (!body) throw new TufsealError("malformed", `role ${edge.role} is delegated to, but has no version`);
    return body;
  }

  /** The same roles, of which one that cannot be trusted lists nothing. */
  passingOver(onFault: (error: TufsealError) => void = () => {}): RoleGraph {
    const empty = (error: unknown): Targets => {
      if (!isRoleFault(error)) throw error;
      onFault(error);
      return NO_TARGETS;
    };
    return { top: this.top, versionOf: (role) => this.versionOf(role), load: (edge) => this.load(edge).catch(empty) };
  }

  /** Remembered, since a release is routed and checked by the same search. */
  async lookUp(name: string): Promise<Lookup> {
    const known = this.lookups.get(name);
    if (known) return known;
    const lookup: Lookup = { visited: [], complete: true };
    const roles = this.passingOver((error) => {
      lookup.failure ??= error;
    });
    lookup.complete = await visitRoles(roles, name, (step, body) => {
      lookup.visited.push({ step, body });
      const entry = body.targets[name];
      lookup.found = entry && { name, entry, step };
      return entry !== undefined;
    });
    this.lookups.set(name, lookup);
    return lookup;
  }

  /** A role's newest version, unverified, even if no delegation leads to it. Undefined if its file is lost. */
  async latest(role: string): Promise<Document<Root | Targets> | undefined> {
    if (role === "root") return this.root;
    if (this.unpublished.has(role) || !this.live?.entryOf(role)) return this.unpublished.get(role);
    return this.live.listed(role).catch((error: unknown) => {
      if (!isRoleFault(error)) throw error;
      return undefined;
    });
  }

  /** Known also for a role whose file is lost. 0 for a new role. */
  versionOf(role: string): number {
    if (role === "root") return this.root?.signed.version ?? 0;
    return this.unpublished.get(role)?.signed.version ?? this.live?.entryOf(role)?.version ?? 0;
  }
}
