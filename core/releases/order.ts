// The order of publication. A signing's `order` is the snapshot version that its job aimed at. One that waited in
// pending/ takes its position when it is published, or a watcher that has moved on would never see it.
import type { Body, Snapshot, Targets } from "../metadata/documents.ts";
import { type Countersigned, EXTENSION, extensionOf, type Membership, withExtension } from "../metadata/extension.ts";
import { asCount, asObject } from "../metadata/lenient.ts";
import { binsIn, hasIndex, releaseIndexOf } from "../metadata/release-index.ts";
import { draftsOf, membershipsOf } from "../metadata/target-fields.ts";
import { isAboutFolder, removalsOfRelease } from "./removals.ts";
import { type Removal, removalsOf } from "./stored.ts";

/** The position of a role's signing. */
export type Positions = (role: string, signing: Membership) => number;

/** No release is published in a repository's first snapshot, so this comes before them all. */
const OLDEST = 1;
const COUNTERSIGNED_KEPT = 256;

/** Positions by `ORDER NAME`, and the snapshot version up to which they were taken from the snapshot. */
interface Placed {
  through: number;
  positions: Map<string, number>;
}

export function positionsIn(snapshot: Snapshot | undefined, roles: ReadonlyMap<string, Targets>): Positions {
  const byRole = new Map<string, Placed>();
  return (role, { name, order }) => {
    const placed = byRole.get(role) ?? placedIn(snapshot, role, roles.get(role));
    byRole.set(role, placed);
    return placed.positions.get(`${order} ${name}`) ?? order;
  };
}

/** The `order` with which a release comes back, given the records that are dropped for it. */
export function restoredOrder(release: string, dropped: readonly Removal[]): number | undefined {
  const own = dropped.filter((one) => one.release === release);
  const orders = own.flatMap(({ order }) => order ?? []);
  if (orders.length > 0) return orders.reduce((a, b) => Math.min(a, b));
  // Any other record without an order is of a draft's file.
  return own.some((one) => isAboutFolder(one) || one.project === undefined) ? OLDEST : undefined;
}

/** Whether a pending change gives a signing an `order` that the release had before, and with it its old position. */
export function takesOrderBack(before: readonly Targets[], after: readonly Targets[], { name, order }: Membership) {
  const records = (bodies: readonly Targets[]) => bodies.flatMap((body) => removalsOfRelease(body, name));
  const isRestored = (draft: Membership): boolean => draft.name === name && draft.order === order;
  return (
    (order === OLDEST && records(before).length > records(after).length) ||
    records(before).some((one) => one.order === order) ||
    before.some(({ targets }) => Object.values(targets).some((entry) => draftsOf(entry).some(isRestored)))
  );
}

/** A role's next version takes over the positions that the snapshot holds for it, so that the snapshot stays small. */
export function withPositions(body: Targets, role: string, snapshot: Snapshot | undefined): Targets {
  const { through, positions } = placedIn(snapshot, role, body);
  if (through === 0) return body;
  const remembered = releasesRemembered(body);
  const kept = [...positions].filter(([key]) => remembered?.has(key.slice(key.indexOf(" ") + 1)) ?? true);
  return withExtension(body, { placed: { through, positions: Object.fromEntries(kept) } });
}

/** The latest entries, and each older one whose positions its role has not taken over. */
export function countersignedKept(all: readonly Countersigned[], published: ReadonlyMap<string, Body>) {
  return all.filter((entry, index) => {
    const { through } = placedIn(undefined, entry.role, published.get(entry.role));
    return index >= all.length - COUNTERSIGNED_KEPT || (movesAny(entry) && entry.at > through);
  });
}

function movesAny({ at, releases }: Countersigned): boolean {
  return releases.some(({ order }) => order !== at);
}

function placedIn(snapshot: Snapshot | undefined, role: string, body: Body | undefined): Placed {
  const stored = asObject(asObject(body?.[EXTENSION]).placed);
  const taken = asCount(stored.through) ?? 0;
  const placed: Placed = { through: taken, positions: new Map() };
  for (const [key, at] of Object.entries(asObject(stored.positions)))
    if (typeof at === "number") placed.positions.set(key, at);
  for (const entry of snapshot ? countersignedIn(snapshot) : []) {
    if (entry.role !== role || entry.at <= taken || !movesAny(entry)) continue;
    placed.through = Math.max(placed.through, entry.at);
    for (const { name, order } of entry.releases) placed.positions.set(`${order} ${name}`, entry.at);
  }
  return placed;
}

const parsed = new WeakMap<Snapshot, Countersigned[]>();

function countersignedIn(snapshot: Snapshot): Countersigned[] {
  const entries = parsed.get(snapshot) ?? extensionOf(snapshot).countersigned ?? [];
  parsed.set(snapshot, entries);
  return entries;
}

/** The latest position that each of the role's releases took after waiting. */
export function waitedUntil(snapshot: Snapshot, role: string, body: Targets): [release: string, at: number][] {
  return [...placedIn(snapshot, role, body).positions].map(([key, at]) => [key.slice(key.indexOf(" ") + 1), at]);
}

/** Undefined where only the role's bins can tell. */
function releasesRemembered(body: Targets): Set<string | undefined> | undefined {
  if (!hasIndex(body) && binsIn(body).length > 0) return undefined;
  return new Set([
    ...releaseIndexOf(body).records.keys(),
    ...Object.values(body.targets).flatMap((entry) => membershipsOf(entry).map(({ name }) => name)),
    ...removalsOf(body).flatMap(({ cause, release }) => (cause === "pruned" ? [] : [release])),
  ]);
}
