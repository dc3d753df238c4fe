import { quoteName, quoteNames } from "../artifacts/names.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { TufsealError } from "../errors.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { type DraftMembership, draftsOf, promotionOf } from "../metadata/target-fields.ts";
import { membersOf } from "../releases/members.ts";
import { commonFolder, firstFolder } from "../releases/project.ts";
import { ambiguityOf } from "../releases/release.ts";
import type { OpenDraft } from "../results.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import type { Scope } from "../trust/listing.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import { withKeyAtHand } from "./selection.ts";

/** The parts of a release that this job's keys can publish. */
export interface DraftParts {
  /** Still drafts. */
  parts: Found[];
  /** In the release already, which makes this a retry if nothing else is left. */
  published: Found[];
  warnings: string[];
}

export function draftIn(entry: TargetEntry, release: string): DraftMembership | undefined {
  return draftsOf(entry).find(({ name }) => name === release);
}

export async function selectDraft(
  overlay: RoleOverlay,
  keyring: Keyring,
  release: string,
  scope: Scope,
): Promise<DraftParts> {
  const members = (await membersOf(overlay, scope, release)).filter(({ entry }) => !promotionOf(entry));
  const all = members.filter(({ entry }) => draftIn(entry, release));
  const parts = await withKeyAtHand(keyring, all);
  const published = await withKeyAtHand(
    keyring,
    members.filter(({ entry }) => !draftIn(entry, release)),
  );

  // Another team may have a draft of the same name, but half of a release must never be shown.
  const mine = new Set(parts);
  const others = all.filter((found) => !mine.has(found));
  const traits = ({ name, entry }: Found) => [firstFolder(name), draftIn(entry, release)?.order];
  const own = new Set(parts.flatMap(traits));
  const isNoOnes = parts.length + published.length === 0;
  const needed = others.find((found) => isNoOnes || traits(found).some((trait) => own.has(trait)));
  if (needed) throw keyring.noKey(ownerOf(needed.step), needed.step.edge.authority);
  const ambiguity = scope.paths?.length ? undefined : ambiguityOf(release, parts);
  if (ambiguity) throw new TufsealError("refused", ambiguity);
  const owners = [...new Set(others.map(({ step }) => ownerOf(step)))];
  const warnings = owners.map((role) => `role ${role} also has a draft ${quoteName(release)}, which stays a draft`);
  const left = await outsidePaths(overlay, keyring, release, scope);
  if (left.length > 0)
    warnings.push(`draft ${quoteName(release)} still holds ${quoteNames(left)}, outside these paths (--path)`);
  return { parts, published, warnings };
}

/** The names in the draft that this job could publish, and that its paths leave out. */
async function outsidePaths(overlay: RoleOverlay, keyring: Keyring, release: string, { paths, roles }: Scope) {
  if (!paths?.length) return [];
  const matches = pathMatcher([...paths]);
  // Paths are how a job gets round another team's broken role, so that must not stop it here.
  const members = await membersOf(overlay.passingOver(), { roles }, release);
  const left = members.filter(({ name, entry }) => !matches(name) && !promotionOf(entry) && draftIn(entry, release));
  return (await withKeyAtHand(keyring, left)).map(({ name }) => name);
}

/** The open drafts among these targets: one for each release and role. */
export function openDrafts(targets: Iterable<{ name: string; entry: TargetEntry; role: string }>): OpenDraft[] {
  const drafts = new Map<string, { release: string; role: string; names: string[]; times: string[] }>();
  for (const { name, entry, role } of targets) {
    for (const { name: release, signed } of draftsOf(entry)) {
      const draft = drafts.get(`${role}\n${release}`) ?? { release, role, names: [], times: [] };
      draft.names.push(name);
      if (signed) draft.times.push(signed);
      drafts.set(`${role}\n${release}`, draft);
    }
  }
  return [...drafts.values()].map(({ release, role, names, times }) => {
    return { release, role, folder: commonFolder(names), targets: names.length, signed: times.sort().at(-1) };
  });
}
