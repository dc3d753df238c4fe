import type { TargetEntry } from "../metadata/documents.ts";
import { releasesAndDrafts } from "../metadata/target-fields.ts";
import { commonFolder, folderOf, upToRelease } from "./project.ts";
import { recordedProject } from "./stored.ts";

/** The folder of a target's channel or newest release, or else the one that it lies in. */
export function homeOf({ name, entry }: { name: string; entry: TargetEntry }): string {
  const release = releasesAndDrafts(entry).at(-1);
  const project = release && recordedProject(entry, release, name);
  if (!release || project === undefined) return commonFolder([name]);
  return commonFolder([name, folderOf({ project: upToRelease(project), name: release.name })]);
}
