import { repositoryNamedBy } from "../../artifacts/images/target.ts";
import { targetName } from "../../artifacts/names.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { placeOf, RELEASE_PLACEHOLDER, withPlaceholder } from "../../metadata/retired.ts";
import { membershipsOf, promotionOf, withoutRelease } from "../../metadata/target-fields.ts";
import { isNamedRelease } from "../../metadata/withdrawals.ts";
import { isProvenanceName } from "../../provenance/target.ts";
import { binsWith, overlap } from "../../releases/indexed-bins.ts";
import { commonFolder } from "../../releases/members.ts";
import { rolesInScope } from "../../trust/listing.ts";
import type { Step } from "../../trust/lookup.ts";
import { type Found, ownerOf, recordKeeperOf } from "../../trust/lookup.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import type { Change, TargetChange } from "./changes.ts";

/** A release that is being published with `keep`. */
export interface Keeping {
  release: string;
  keep: number;
  /** As it was typed, perhaps with `{release}`. */
  prefix: string | undefined;
  targets: readonly { name: string; step: Step }[];
}

export interface Retirement {
  /** Oldest first. */
  releases: string[];
  steps: Step[];
  changes: Change[];
}

type Releases = Map<string, { order: number; members: Map<string, Found> }>;

export const NO_RETIREMENT: Retirement = { releases: [], steps: [], changes: [] };

/** Any one of a release's places stops its job, so a deep tree needs no record for each folder. */
const PLACES_RECORDED = 8;

/** Takes away all but the newest releases of the project. The one being published always stays. */
export async function retirementOf(overlay: RoleOverlay, signings: readonly Keeping[]): Promise<Retirement> {
  // Where the jobs of one release differ, the most is kept.
  const keeping = signings.reduce((a, b) => (b.keep > a.keep ? b : a));
  const releases: Releases = new Map();
  for (const signing of signings) await addProjectReleases(releases, overlay, signing);
  const own = releases.get(keeping.release);
  // A release that is new takes the last place.
  const places = [...releases]
    .map(([name, { order }]) => ({ name, order }))
    .concat(own ? [] : [{ name: keeping.release, order: Number.MAX_SAFE_INTEGER }]);
  const old = places.sort((a, b) => a.order - b.order).slice(0, -keeping.keep);
  const retired = old.map(({ name }) => name).filter((name) => name !== keeping.release);

  const left = new Map<string, { step: Step; entry: TargetEntry | undefined }>();
  const records: Change[] = [];
  const steps: Step[] = [];
  for (const release of retired) {
    const members = [...(releases.get(release)?.members.values() ?? [])];
    for (const { name, entry, step } of members)
      left.set(name, { step, entry: withoutRelease(left.get(name)?.entry ?? entry, release) });
    const keepers = new Map(members.map(({ name, step }) => [placeOf(name, release), recordKeeperOf(step)]));
    const shallowest = [...keepers].sort(([a], [b]) => a.length - b.length).slice(0, PLACES_RECORDED);
    for (const [key, step] of isNamedRelease(release) ? shallowest : []) {
      steps.push(step);
      records.push({ kind: "record", role: step.role, key, withdrawal: { cause: "retired", release } });
    }
  }
  const edits = [...left].map(([name, { step, entry }]): Change => {
    steps.push(step);
    return entry ? { kind: "put", role: step.role, name, entry } : { kind: "remove", role: step.role, name };
  });
  return { releases: retired, steps, changes: [...edits, ...records] };
}

/** Both sets of changes as one. A target that the new release also has stays, without its retired releases. */
export function withRetirement(changes: readonly Change[], retirement: Retirement): Change[] {
  const written = new Set(changes.flatMap((one) => (one.kind === "put" ? [`${one.role}\n${one.name}`] : [])));
  const isEdit = (one: Change): one is TargetChange => one.kind === "put" || one.kind === "remove";
  const edited = new Set(retirement.changes.filter(isEdit).map(({ role, name }) => `${role}\n${name}`));
  const own = changes.map((one) => {
    if (one.kind !== "put" || !edited.has(`${one.role}\n${one.name}`)) return one;
    return {
      ...one,
      entry: retirement.releases.reduce((entry, old) => withoutRelease(entry, old) ?? entry, one.entry),
    };
  });
  return [...own, ...retirement.changes.filter((one) => !isEdit(one) || !written.has(`${one.role}\n${one.name}`))];
}

/** Adds the releases that the same roles have signed under the same prefix. */
async function addProjectReleases(releases: Releases, overlay: RoleOverlay, keeping: Keeping): Promise<void> {
  const prefix = patternOf(keeping);
  const owners = new Set(keeping.targets.map(({ step }) => ownerOf(step)));
  const start = prefix.split(RELEASE_PLACEHOLDER, 1)[0] ?? "";
  const scope = { roles: [...owners] };
  // A role below an owner is another team's, and is not read.
  const roles = await rolesInScope(
    overlay,
    scope,
    binsWith(overlay, ({ folder }) => overlap(folder, start)),
    false,
  );
  const signings = new Map<string, { release: string; order: number; members: Found[] }>();
  for (const [role, body] of roles) {
    for (const [name, entry] of Object.entries(body.targets)) {
      if (!name.startsWith(start) || promotionOf(entry)) continue;
      const { found } = await overlay.lookUp(name);
      for (const { name: release, order } of found?.step.role === role ? membershipsOf(entry) : []) {
        const signing = signings.get(`${order} ${release}`) ?? { release, order, members: [] };
        if (found && name.startsWith(prefix.replaceAll(RELEASE_PLACEHOLDER, () => release)))
          signing.members.push(found);
        signings.set(`${order} ${release}`, signing);
      }
    }
  }
  const own = new Set(homesOf(keeping.targets, keeping.release).values());
  for (const { release, order, members } of signings.values()) {
    const homes = homesOf(members, release);
    const isOwn = ({ name }: Found): boolean =>
      prefix.includes(RELEASE_PLACEHOLDER) || own.has(homes.get(name) ?? "\n");
    if (!members.some(isOwn)) continue;
    const known = releases.get(release) ?? { order, members: new Map() };
    for (const found of members) if (isOwn(found) || !homes.has(found.name)) known.members.set(found.name, found);
    releases.set(release, { ...known, order: Math.max(order, known.order) });
  }
}

/** The prefix as a folder, with the placeholder where it has the release's name. */
function patternOf({ prefix = "", release }: Keeping): string {
  const folder = targetName(prefix, "x").slice(0, -1);
  return folder.includes(RELEASE_PLACEHOLDER) ? folder : withPlaceholder(folder, release);
}

/**
 * Under a prefix that does not name the release, another project may lie in a folder of its own. So there a project is
 * known by the folder that one signing's files share, and by its images' repositories. Provenance goes with the rest.
 */
function homesOf(targets: readonly { name: string }[], release: string): Map<string, string> {
  const names = targets.map(({ name }) => name).filter((name) => !isProvenanceName(name));
  const folder = placeOf(commonFolder(names.filter((name) => !repositoryNamedBy(name))), release);
  return new Map(names.map((name) => [name, repositoryNamedBy(name) ? placeOf(name, release) : folder]));
}
