import { join } from "node:path";
import type { Signed } from "../../trust/download.ts";
import type { DownloadFolder } from "../../trust/download-folder.ts";
import type { Repository } from "../../trust/repository.ts";
import { asWriteError, fetchToFile, type OnBytes } from "../../trust/save.ts";
import { contentOf } from "../contents.ts";
import { type UnpackOptions, unpack } from "./unpack.ts";

/** Adds an archive's entries to a download, in the archive's place. Gives the paths that its files will have. */
export async function addUnpacked(
  repository: Repository,
  folder: DownloadFolder,
  { found, name }: { found: Signed; name: string },
  onBytes: OnBytes,
  how: UnpackOptions,
): Promise<string[]> {
  const into = folder.scratch();
  const archive = join(into, "archive");
  await fetchToFile(repository, found, archive, onBytes).catch((error) => Promise.reject(asWriteError(error, archive)));
  return (await unpack(archive, name, { ...how, into })).flatMap(({ temporary, path, item }) => {
    const file = folder.move(temporary, path, contentOf(item));
    return temporary ? file : [];
  });
}
