// Only the timestamp records which patterns downloads had. Once that is lost, the files themselves must tell.
import { pathMatcher } from "../artifacts/patterns.ts";
import { nameOfDownload } from "../metadata/download-names.ts";
import type { DownloadRule } from "../metadata/extension.ts";
import { parseTargetPath } from "../metadata/file-names.ts";
import { grouped } from "../releases/removals.ts";
import type { Settings } from "../schema/settings.ts";
import { holdsBytes } from "../state/aliases.ts";
import { isDenial, type Store } from "../stores/store.ts";
import { listDownloads } from "./survey.ts";

/** A rule under which the downloads that no pattern covers any more are removed. An artifact has the bytes of each. */
export async function forgottenRule(store: Store, { downloads }: Settings): Promise<DownloadRule | undefined> {
  if (!downloads) return undefined;
  const isCovered = pathMatcher(downloads.filter((pattern) => pattern !== "none"));
  // Downloads that are turned off may be none of this job's business.
  const listing = await listDownloads(store).catch((error: unknown) =>
    isDenial(error) ? undefined : Promise.reject(error),
  );
  const uncovered = [...(listing?.keys() ?? [])].filter((path) => !isCovered(nameOfDownload(path)));
  if (uncovered.length === 0) return undefined;
  const artifacts = grouped(await store.list("targets/"), ({ path }) => parseTargetPath(path)?.name);
  const former = new Set<string>();
  for (const path of uncovered) {
    const name = nameOfDownload(path);
    for (const { path: stored, size } of artifacts.get(name) ?? []) {
      const hash = parseTargetPath(stored)?.hash ?? "";
      const entry = { length: size, hashes: { [hash.length > 64 ? "sha512" : "sha256"]: hash } };
      if (await holdsBytes(store, path, { name, entry })) former.add(name.replace(/[^\w./-]+/g, "*"));
    }
  }
  return former.size > 0 ? { patterns: [], former: [...former], html: false } : undefined;
}
