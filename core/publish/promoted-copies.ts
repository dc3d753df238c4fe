// The promoted copies that go with their originals.
import { sameJson } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { type Channel, channelsOf, staleInstallers } from "../releases/channels.ts";
import { NO_BINS } from "../releases/indexed-bins.ts";
import { copiesWithin } from "../releases/members.ts";
import { whyUnsupported } from "../releases/originals.ts";
import { folderOf } from "../releases/project.ts";
import { grouped } from "../releases/removals.ts";
import { projectOfRecord } from "../releases/revocation.ts";
import { rolesAt } from "../roles/planned-change.ts";
import type { Keyring } from "../state/keyring.ts";
import { canSatisfy } from "../state/needs.ts";
import { stillServing } from "../state/orphans.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { rolesInScope, type Scope } from "../trust/listing.ts";
import { type Found, findTarget } from "../trust/lookup.ts";
import { type Selection, withKeyAtHand } from "./selection.ts";

/** The copies that go with a revocation, and all channels. Copies that this job cannot take join the selection's problems. */
export async function selectCopies(
  overlay: RoleOverlay,
  keyring: Keyring,
  { found, remembered, warnings, problems }: Selection,
  { release, names, scope, all }: { release?: string; names: readonly string[]; scope: Scope; all?: boolean },
): Promise<{ copies: Found[]; channels: Channel[] }> {
  const graph = overlay.passingOver(({ code, message }) => {
    const doubt = `promoted copies may remain in a role that cannot be read: ${message}`;
    // Every client refuses a role that lacks signatures. A file that the store has lost is still in caches and mirrors.
    if (code === "signature") warnings.add(doubt);
    else if (![...problems].some((said) => said.includes(message)))
      problems.add(`${doubt}. Mend that role, and run the same revoke again`);
  });
  const originals = grouped(found, ({ name }) => name);
  // A retry knows no release, and finds what its first run left by the records.
  const releases = release ? [release] : found.flatMap(({ entry }) => membershipsOf(entry).map(({ name }) => name));
  const channels = await channelsOf(graph, releases.length > 0 && !all ? releases : undefined);
  const isAsked =
    release || all
      ? copiesWithin(scope, await rolesInScope(graph, scope, NO_BINS))
      : (entry: TargetEntry) => names.includes(promotionOf(entry)?.from ?? "");
  const folders = remembered.map(({ removal }) => folderOf({ project: projectOfRecord(removal), name: release ?? "" }));

  const goes = async ({ name, entry }: Found): Promise<boolean> => {
    if (originals.has(name) || (release && !membershipsOf(entry).some((one) => one.name === release))) return false;
    const from = promotionOf(entry)?.from ?? "";
    // Another role may have had the name that a copy knows its original's role by.
    if (all) return originals.has(from) || (isAsked(entry) && !(await findTarget(graph, from)));
    const original = originals.get(from);
    if (original) return !!release || original.some((one) => sameJson(one.entry.hashes, entry.hashes));
    if (!isAsked(entry)) return false;
    if (await whyUnsupported(graph, entry)) return true;
    if (!folders.some((folder) => from.startsWith(folder))) return false;
    // Another project may lie in a folder below, and still list a release of this name.
    const current = (await findTarget(graph, from))?.entry;
    return !current || !membershipsOf(current).some((one) => one.name === release);
  };
  const going: Found[] = [];
  for (const copy of channels.flatMap(({ copies }) => copies)) if (await goes(copy)) going.push(copy);
  const gone = new Set([...found, ...going].map(({ name }) => name));
  // Of a channel that holds another release, only some bins may have been read.
  const whole = channels.filter(({ held }) => all || releases.length === 0 || releases.includes(held.name));
  going.push(...whole.flatMap((channel) => staleInstallers(channel, gone)));
  // A channel that needs approvals must not hold back the revocation of the originals.
  const { copies, left } = await withinReach(keyring, going, found.length + remembered.length > 0);
  for (const problem of stillServing(left)) problems.add(`${problem}. Run the same revoke with that role's keys`);
  return { copies, channels };
}

/** The copies whose roles this job has a key of, or with `atOnce` enough keys of, and those that are left. */
export async function withinReach(keyring: Keyring, all: readonly Found[], atOnce: boolean) {
  const copies = new Set<Found>();
  for (const copy of await withKeyAtHand(keyring, all))
    if (!atOnce || (await canSatisfy(keyring, rolesAt([copy.step])))) copies.add(copy);
  return { copies: [...copies], left: all.filter((copy) => !copies.has(copy)) };
}
