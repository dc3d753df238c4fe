import type { DelegationLayout } from "../../core/index.ts";
import type { Site } from "./site.ts";

/** What a job may change in the store, which every job may read. Each starts the paths that it covers, and may hold `*`. */
export interface StoreRights {
  put: string[];
  delete: string[];
}

/** The files with which a job tests the server's conditional writes. */
const PROBES = "pending/.probe-";
/** Stands for the folders of every role. */
const ALL = [""];

/** The folders that hold all of these roles' targets. A stored name starts with its hash, so no less can be named. */
export function foldersOf(...roles: DelegationLayout[]): string[] {
  const folders = new Set(roles.flatMap(({ paths }) => paths.map((path) => path.replace(/[^/]*([*?[].*)?$/s, ""))));
  return [...folders].filter((folder) => ![...folders].some((above) => above !== folder && folder.startsWith(above)));
}

/** For a job that signs the targets in these folders. An approval that does not publish has no folder. */
export function signingRights({ config }: Site, folders: string[], publishes: boolean): StoreRights {
  const below = (top: string) => folders.map((folder) => `${top}/${folder}`);
  if (!publishes) return { put: ["pending/", ...below("targets")], delete: [PROBES] };
  // A target's further names must go as soon as it is withdrawn. Its artifact is left to gc.
  const hasFurtherNames = config.written.copies?.some((kind) => kind !== "unversioned");
  return {
    put: ["metadata/", "pending/", ...below("targets"), ...below("downloads")],
    delete: [PROBES, ...(hasFurtherNames ? below("targets") : []), ...below("downloads")],
  };
}

export const applyRights = (site: Site) => signingRights(site, ALL, true);

export const rotateRights = (site: Site) => signingRights(site, [], true);

export function refreshRights(site: Site): StoreRights {
  const rights = signingRights(site, ALL, true);
  return { ...rights, put: [...rights.put, "history/"] };
}

/** A file in `pending/` that cannot be read is deleted. */
export const REJECT_RIGHTS: StoreRights = { put: ["metadata/", "pending/"], delete: ["pending/"] };

/** Artifacts go only after a new timestamp has announced it. */
export function gcRights(artifacts: boolean): StoreRights {
  return {
    put: [artifacts ? "metadata/" : "metadata/downloads.checked", PROBES, "downloads/"],
    delete: [
      "metadata/",
      PROBES,
      ...(artifacts ? ["targets/"] : []),
      "downloads/",
      // A restarted log has its files one folder down.
      ...["history/", "history/*/"].flatMap((log) => [`${log}batches/`, `${log}tile/`]),
    ],
  };
}
