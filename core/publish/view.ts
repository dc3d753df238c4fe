import { TufsealError } from "../errors.ts";
import { type Edge, topEdge } from "../metadata/delegations.ts";
import type { Document, Root, Targets } from "../metadata/documents.ts";
import type { Repository, RoleGraph } from "../trust/repository.ts";

/** Root and targets roles, by name. */
export type Documents = ReadonlyMap<string, Document<Root | Targets>>;

/** The live roles, with unpublished versions laid over them. Whoever adds an overlay answers for it. */
export class View implements RoleGraph {
  /** `live` is absent only before a repository's first version. */
  constructor(
    readonly live: Repository | undefined,
    readonly overlay: Documents = new Map(),
  ) {}

  with(documents: Documents): View {
    return new View(this.live, new Map([...this.overlay, ...documents]));
  }

  get root(): Document<Root> | undefined {
    return (this.overlay.get("root") as Document<Root> | undefined) ?? this.live?.root;
  }

  get top(): Edge {
    const root = this.overlay.get("root");
    const edge = root ? topEdge(root.signed as Root) : this.live?.top;
    if (!edge) throw new TufsealError("malformed", "a repository's first version must have a root");
    return edge;
  }

  async load(edge: Edge): Promise<Targets> {
    const body = (this.overlay.get(edge.role)?.signed as Targets | undefined) ?? (await this.live?.load(edge));
    if (!body) throw new TufsealError("malformed", `role ${edge.role} is delegated to, but has no version`);
    return body;
  }

  /** A role's newest version, even if no delegation leads to it any more. Its signatures are not checked. */
  async latest(role: string): Promise<Document<Root | Targets> | undefined> {
    if (role === "root") return this.root;
    return this.overlay.get(role) ?? (this.live?.entryOf(role) && this.live.listed(role));
  }
}
