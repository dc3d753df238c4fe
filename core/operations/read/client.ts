import { join, resolve } from "node:path";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { LIMITS } from "../../limits.ts";
import { parseDocument } from "../../metadata/envelope.ts";
import { requireTarget } from "../../releases/require-target.ts";
import { openSource } from "../../stores/open.ts";
import { readTextFile } from "../../text-file.ts";
import { MetadataCache } from "../../trust/cache.ts";
import { DownloadFolder } from "../../trust/download-folder.ts";
import { readRepository } from "../../trust/repository.ts";
import { requireSelfSigned } from "../../trust/trusted-set.ts";

// A plain TUF client, whose only state is a folder of trusted metadata. It reads as `get` does.

export interface ClientUpdate {
  metadataDir: string;
  metadataUrl: string;
  download?: { names: string[]; targetsUrl: string; folder: string };
}

/** Starts the folder from a root, with no request. */
export async function initClient(metadataDir: string, rootFile: string, host: Host): Promise<void> {
  const text = await readTextFile(resolve(host.cwd, rootFile), "the root", 2 * LIMITS.rootBytes);
  const root = parseDocument(Buffer.from(text), "root", rootFile);
  requireSelfSigned(root);
  openFolder(metadataDir, host).save("root", root.bytes);
}

/** Updates the top-level roles, then downloads the targets in order, up to the first that fails. */
export async function updateClient({ metadataDir, metadataUrl, download }: ClientUpdate, host: Host): Promise<void> {
  const cache = openFolder(metadataDir, host);
  const trusted = cache.load("root");
  if (!trusted) {
    throw new TufsealError(
      "untrusted",
      `${metadataDir} holds no root.json: run "tufseal client init ROOT" on it first`,
    );
  }
  const root = parseDocument(trusted, "root", `the root in ${metadataDir}`);
  const source = await openSource({ metadata_url: metadataUrl, targets_url: download?.targetsUrl }, host);
  try {
    const warn = (message: string): void => host.emit({ type: "warning", message });
    const repository = await readRepository(source, root, { now: host.now(), cache, warn });
    await repository.load(repository.top);
    if (!download) return;
    const own = ["root", "timestamp", "snapshot"].map((role) => {
      return { path: join(cache.folder, `${role}.json`), what: "the trusted metadata" };
    });
    for (const name of download.names) {
      const target = await requireTarget(repository, name);
      await DownloadFolder.fill(repository, resolve(host.cwd, download.folder), own, (folder) =>
        folder.add(target, name),
      );
    }
  } finally {
    await source.close();
  }
}

/** The folder is the pin, so a failure to keep it is an error. */
function openFolder(metadataDir: string, host: Host): MetadataCache {
  return new MetadataCache(resolve(host.cwd, metadataDir), (error) => {
    throw error;
  });
}
