import { isUnpacked } from "../artifacts/archive-names.ts";
import { isImage } from "../artifacts/images/target.ts";
import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { select } from "../request/get-selection.ts";
import type { ReleaseVersion } from "../results.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { checkLocalName } from "../trust/save.ts";
import { type PlannedTarget, plannedTarget, type ReleaseRecord } from "./layout.ts";
import type { Selection } from "./remembered.ts";

export interface WantedTarget {
  found: Found;
  planned: PlannedTarget;
}

/** The release that a folder should hold. */
export interface Wanted {
  version: ReleaseVersion;
  files: WantedTarget[];
  record: ReleaseRecord;
}

export async function findWanted(repository: Repository, selection: Selection, host: Host): Promise<Wanted> {
  const latest = !selection.release && !selection.digest;
  // An installer cannot lay out itself, and the folder that it leaves must not count as behind.
  const { found, prefix, staysPacked, warnings, release } = await select(repository, { ...selection, latest }, false);
  const version = release as ReleaseVersion;
  for (const message of warnings) host.emit({ type: "warning", message });
  // An image is in its registry.
  const files = found
    .filter((one) => !isImage(one))
    .map((one): WantedTarget => {
      const path = one.name.slice(prefix.length);
      checkLocalName(path);
      const unpack = !!selection.unpack && !staysPacked.has(one.name) && isUnpacked(path);
      return { found: one, planned: plannedTarget(one, path, unpack) };
    });
  if (files.length === 0) {
    const problem = `release ${quoteName(version.release)} has images and no files`;
    throw new TufsealError("refused", `${problem}: "tufseal resolve" gives an image's digest`);
  }
  return { version, files, record: { release: version.release, targets: files.map(({ planned }) => planned) } };
}
