import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { releasesAndDrafts, type SignedMembership } from "../metadata/target-fields.ts";
import { folderOf, namesRelease } from "./project.ts";
import { isAboutFolder, isOfBytes, removalsAbout } from "./removals.ts";
import type { Removal } from "./stored.ts";

/** A target that is about to be signed. */
export interface ProposedTarget {
  name: string;
  hashes: TargetEntry["hashes"];
  /** The release that it joins, if that has a name of its own. */
  release: SignedMembership | undefined;
  /** What clients get under its name now. */
  current: TargetEntry | undefined;
}

/** Whether signing the target would undo the removal. Every such signing takes `restore`. */
export function wouldRestore({ name, hashes, release, current }: ProposedTarget, removal: Removal): boolean {
  const isCurrent = !!hashes.sha256 && current?.hashes.sha256 === hashes.sha256;
  const sameBytes = isOfBytes(removal, hashes) && !isCurrent;
  const sameRelease = !!release && release.name === removal.release;
  // A new release may well ship a file that an earlier one had.
  const sameJob = sameBytes && (!release || sameRelease);
  switch (removal.cause) {
    case "target":
      return removal.sha256 || removal.sha512 ? sameBytes : !release && !current;
    case "release":
      return sameJob || sameRelease;
    case "replaced": {
      // The release that holds a name may go on correcting it.
      const holdsName = !!current && releasesAndDrafts(current).some((one) => one.name === release?.name);
      return sameJob || (sameRelease && !holdsName && (!!removal.sha256 || (!!current && !isCurrent)));
    }
    case "pruned": {
      if (!sameRelease) return false;
      // Another project may lie below a folder that does not name the release. Some records have a target's own folder.
      const folders = [folderOf({ project: release.project ?? "/", name: release.name }), name.replace(/[^/:]*$/, "")];
      return namesRelease(removal.key) || folders.includes(removal.key);
    }
    case "moved":
      return false;
  }
}

/**
 * The revocations that a listed target defies, as when a job that did not know of them signed the release again. A
 * record about a folder spares what was listed when it was made, since `revoke` chose to leave that. The bodies are those
 * of `ownRoles`: `restore` cannot drop another role's record.
 */
export function revocationsDefied(bodies: Iterable<Targets>, name: string, entry: TargetEntry): Removal[] {
  const memberships = releasesAndDrafts(entry);
  const isDefied = (removal: Removal): boolean => {
    if (removal.cause === "target") return isOfBytes(removal, entry.hashes);
    const membership = memberships.find((one) => one.name === removal.release);
    if (removal.cause !== "release" || !membership) return false;
    if (!isAboutFolder(removal)) return true;
    const wasListed = membership.signed && removal.at ? membership.signed <= removal.at : false;
    return !wasListed && membership.order > (removal.order ?? 0);
  };
  const releases = memberships.map((one) => one.name);
  return [...bodies].flatMap((body) => removalsAbout(body, name, releases).filter(isDefied));
}
