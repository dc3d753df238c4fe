import type { Artifact } from "../artifacts/artifact.ts";
import { quoteName, quoteNames } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { sameJson } from "../metadata/canonical.ts";
import { formatTime, type TargetEntry } from "../metadata/documents.ts";
import { asText } from "../metadata/lenient.ts";
import { type Held, membershipsOf, promotionOf } from "../metadata/target-fields.ts";
import { type Channel, channelsIn, heldBy } from "../releases/channels.ts";
import { contentDifference, Edits } from "../releases/edits.ts";
import { displacedBy } from "../releases/joining.ts";
import {
  channelContent,
  copyOf,
  lastTakenFrom,
  type Promoted,
  type Selector,
  selectPromoted,
  withoutVersions,
} from "../releases/promotion.ts";
import { mannerOf } from "../releases/removals.ts";
import type { Basis } from "../roles/planned-change.ts";
import type { Publisher } from "../state/job.ts";
import type { Keyring } from "../state/keyring.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import { readRepository } from "../trust/repository.ts";
import { type InstallerWriter, installersFor } from "./installers.ts";
import { restoredBy } from "./restored.ts";
import { route } from "./route.ts";
import { withKeyAtHand } from "./selection.ts";

/** What it takes for a channel to hold a release, and nothing else. */
export interface Promoting {
  promoted: Promoted[];
  installers: Artifact[];
  /** All that the channel then holds. */
  copies: Found[];
  dropped: Found[];
  /** The channel as it is. */
  channel: Channel | undefined;
  /** The release that it then holds. */
  next: Held;
  /** None if it holds that already. */
  edits: Edits;
}

interface Options {
  role?: string;
  replace?: boolean;
  restore?: boolean;
  /** Each of these three is by default as the channel has it. */
  strip_version?: boolean;
  installer?: boolean;
  url?: string;
  writeInstallers: InstallerWriter;
  /** What the channel holds is being revoked, so it will not return to that. */
  forgetsHeld?: boolean;
}

export async function planPromotion(
  { host, keyring, session }: Publisher,
  { live, overlay, order }: Basis,
  selector: Selector,
  folder: string,
  { role, replace, restore, forgetsHeld, writeInstallers, ...asked }: Options,
): Promise<Promoting> {
  // The source is read as a client reads it: nobody vouches for a release whose role has expired.
  const files = await selectPromoted(
    await readRepository(live.source, live.root, { now: host.now() }),
    selector,
    folder,
  );
  const present = new Map((await channelContent(overlay, folder)).map((found) => [found.name, found]));
  const channel = channelsIn([...present.values()]).find((one) => one.folder === folder);
  const taken = await lastTakenFrom(overlay.passingOver(), folder, channel);
  const manners = [...(channel?.copies ?? []).map(({ entry }) => mannerOf(entry)), ...taken];
  const strips = asked.strip_version ?? manners.some(({ stripped }) => stripped);
  const promoted = strips ? withoutVersions(files, folder, selector.name) : files;
  const previous = channel?.held.name === selector.name ? channel.previous : channel?.held;
  const membership = { name: selector.name, order, signed: formatTime(host.now()), project: folder };
  const copies: Found[] = [];
  const add = async (name: string, entry: TargetEntry) => {
    copies.push({ name, entry, step: (await route(overlay, keyring, name, role)).step });
  };
  const origin = { paths: selector.paths, previous: forgetsHeld ? undefined : previous };
  for (const file of promoted) await add(file.name, copyOf(file, membership, origin));
  const had = manners.find(({ installer }) => installer)?.installer;
  const from = { url: asked.url ?? session.url ?? asText(had), root: live.root };
  const installers = (asked.installer ?? had) ? installersFor(writeInstallers, copies, from) : [];
  for (const { name, entry } of installers) await add(name, entry);
  const names = new Set(copies.map(({ name }) => name));
  const dropped = [...present.values()].filter(({ name }) => !names.has(name));
  const foreign = [...present.values()].filter(({ entry }) => promotionOf(entry)?.to !== folder);
  if (foreign.length > 0 && !replace) throw holdsOthers(folder, foreign);
  await requireKeys(keyring, [...present.values()]);

  const edits = new Edits();
  const plan = { promoted, installers, dropped, channel, next: heldBy(copies[0] as Found), edits };
  if (dropped.length === 0 && copies.every((copy) => isSameCopy(copy, present.get(copy.name))))
    return { ...plan, copies: [...present.values()] };
  for (const { step, removal } of await restoredBy(overlay, copies, restore)) edits.forget(step, removal);
  for (const { name, entry, step } of copies) edits.put(step, name, entry);
  for (const { name, step } of dropped) edits.put(step, name, undefined);
  for (const found of foreign)
    for (const removal of displacedBy(found, undefined, false)) edits.record(found.step, removal);
  return { ...plan, copies };
}

/** The same but for the time and the manner of its promotion. */
function isSameCopy(copy: Found, present: Found | undefined): boolean {
  const identity = ({ entry, step }: Found) => {
    const { from, to, stripped, installer } = promotionOf(entry) ?? {};
    return { from, to, stripped, installer, role: step.role, releases: membershipsOf(entry).map(({ name }) => name) };
  };
  return !!present && !contentDifference(copy.entry, present.entry) && sameJson(identity(copy), identity(present));
}

/** A prefix that is one folder too short must not clear away other channels, or releases. */
function holdsOthers(folder: string, foreign: readonly Found[]): TufsealError {
  const names = quoteNames(foreign.map(({ name }) => name));
  const advice = "Promote to a prefix of the channel's own, or remove these with replace (--replace)";
  const problem = `${quoteName(folder)} holds files that were signed there directly, not promoted: ${names}`;
  return new TufsealError("conflict", `${problem}. ${advice}`);
}

async function requireKeys(keyring: Keyring, present: readonly Found[]): Promise<void> {
  const held = new Set(await withKeyAtHand(keyring, present));
  const kept = present.find((found) => !held.has(found));
  if (kept) throw keyring.noKey(ownerOf(kept.step), kept.step.edge.authority);
}
