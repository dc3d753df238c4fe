import { type Held, isInstaller, membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { listTargets } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { binsWith } from "./indexed-bins.ts";
import { releaseRoles } from "./members.ts";
import { commonFolder } from "./project.ts";
import { grouped } from "./removals.ts";

export interface Channel {
  folder: string;
  copies: Found[];
  held: Held;
  previous: Held | undefined;
}

/** Every channel; or those that may hold one of these releases. */
export async function channelsOf(graph: RoleGraph, releases?: readonly string[]): Promise<Channel[]> {
  const bins = binsWith(graph, ({ hasCopies }, name) => hasCopies && (releases?.includes(name) ?? true));
  return channelsIn(await listTargets(graph, {}, await releaseRoles(graph, {}, bins), (one) => !!promotionOf(one)));
}

export function channelsIn(listing: readonly Found[]): Channel[] {
  const byFolder = grouped(listing, ({ entry }) => promotionOf(entry)?.to);
  return [...byFolder].flatMap(([folder, copies]) => {
    if (folder === undefined) return [];
    const [{ entry }] = copies as [Found];
    const project = commonFolder(copies.map((copy) => heldBy(copy).project));
    return { folder, copies, held: { ...heldBy(copies[0] as Found), project }, previous: promotionOf(entry)?.previous };
  });
}

/** A channel's installers, if it lacks a copy that they install or is about to. They would go on fetching it by its hash. */
export function staleInstallers({ copies }: Channel, going: ReadonlySet<string> = new Set()): Found[] {
  const staying = copies.filter(({ name }) => !going.has(name));
  const left = staying.filter(({ entry }) => !isInstaller(entry)).length;
  return staying.filter(({ entry }) => (promotionOf(entry)?.installer?.copies ?? 0) > left);
}

/** The release that a copy is of. Its project is the folder for which the channel's prefix stands. */
export function heldBy({ name, entry }: Pick<Found, "name" | "entry">): Held {
  const { from = "", to = "", paths, project: recorded } = promotionOf(entry) ?? {};
  const project = recorded ?? from.slice(0, Math.max(0, from.length - (name.length - to.length)));
  return { project, name: membershipsOf(entry)[0]?.name ?? "", paths };
}
