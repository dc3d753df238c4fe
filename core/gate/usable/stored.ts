import { quoteName } from "../../artifacts/names.ts";
import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { targetPath } from "../../metadata/file-names.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { isStore } from "../../stores/store.ts";
import type { Repository } from "../../trust/repository.ts";
import type { Inspection } from "../inspect.ts";

export function artifactPaths({ added }: Pick<Inspection, "added">): string[] {
  return added
    .filter(({ entry }) => isStored(entry))
    .map(({ name, entry }) => targetPath(name, entry.hashes.sha256 ?? ""));
}

/** Only `gc` deletes artifacts, and it announces that first. So one that was seen in a live state stays there. */
const seen = new WeakMap<Repository, Set<string>>();

/** Looks again for the `announced` paths, which a gc that died may have deleted. */
export async function missingArtifact(live: Repository, { added }: Inspection, announced: readonly string[] = []) {
  const { source } = live;
  if (!isStore(source)) return undefined;
  const present = seen.get(live) ?? new Set();
  seen.set(live, present);
  for (const path of announced) present.delete(path);
  const absent = await mapLimited(added, DEFAULT_PARALLEL, async (target) => {
    const [path] = artifactPaths({ added: [target] });
    if (!path || present.has(path)) return undefined;
    if ((await source.stat(path))?.size !== target.entry.length) return target.name;
    return void present.add(path);
  });
  const name = absent.find((one) => one !== undefined);
  return name && `the artifact ${quoteName(name)} is not in the store`;
}

export async function requireArtifacts(live: Repository, inspection: Inspection, announced?: readonly string[]) {
  const missing = await missingArtifact(live, inspection, announced);
  if (missing) throw new TufsealError("not-found", `${missing}: upload it as targets/<folder>/<sha256>.<name> first`);
}
