// Puts a release together in the staging folder.
import { copyFileSync, lstatSync, mkdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { mapLimited } from "../concurrency.ts";
import { grouped } from "../releases/removals.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { flushFiles, flushFolders } from "../stores/directory/flush.ts";
import { DownloadFolder, setExecutable } from "../trust/download-folder.ts";
import type { Reader } from "../trust/open.ts";
import type { Repository } from "../trust/repository.ts";
import { downloadProgress } from "../trust/save.ts";
import { type Member, unpack } from "./archives/unpack.ts";
import { type Contents, contentOf, stamp } from "./contents.ts";
import type { SyncFolder } from "./folder.ts";
import { PartialFile } from "./partial-file.ts";
import type { Wanted, WantedTarget } from "./wanted.ts";

/** Gives the new release's folder in `releases`, and the names that had to be downloaded. */
export async function assemble(reader: Reader, repository: Repository, folder: SyncFolder, wanted: Wanted) {
  const { signal } = reader.host;
  const byContent = [...grouped(wanted.files, ({ planned }) => planned.sha256).values()];
  const downloaded = await gather(reader, repository, folder, byContent);
  const staging = folder.path("staging");
  const contents: Contents = new Map();
  await DownloadFolder.fill(repository, staging, [], async (filling) => {
    const members: Member[] = [];
    for (const targets of byContent) {
      for (const target of targets) {
        const { sha256, path, unpack: isArchive } = target.planned;
        const download = folder.path("downloads", sha256);
        // A file is copied and not linked, so that altering one release cannot alter another.
        const mayMove = target === targets.at(-1) && !targets.some(({ planned }) => planned.unpack);
        const made = isArchive
          ? await unpack(download, path, { into: filling.scratch(), unwrap: true, signal })
          : [plainMember(target, download, mayMove ? download : join(filling.scratch(), sha256))];
        for (const member of made) members.push(member);
      }
    }
    for (const { temporary, path, item } of members) {
      filling.move(temporary, path, contentOf(item));
      contents.set(path, item);
    }
    await flushFiles(members.flatMap(({ temporary, item }) => ("hashes" in item && temporary) || []));
  });
  await flushFolders(new Set([...contents.keys()].map((path) => dirname(join(staging, path)))));
  stamp(staging, contents);
  return { id: await folder.admit({ ...wanted.record, contents }), downloaded };
}

function plainMember({ planned, found }: WantedTarget, download: string, temporary: string): Member {
  const { path, length, executable = false } = planned;
  if (temporary !== download) copyFileSync(download, temporary);
  setExecutable(temporary, statSync(temporary), executable);
  return { path, temporary, item: { length, hashes: found.entry.hashes, executable } };
}

/** Gets each content into the downloads folder, verified. */
async function gather(
  { host, settings }: Reader,
  repository: Repository,
  folder: SyncFolder,
  byContent: WantedTarget[][],
): Promise<string[]> {
  const files = byContent.map(([first]) => first as WantedTarget);
  const onBytes = downloadProgress(
    host,
    files.map(({ found }) => found),
  );
  const installed = folder.kept.flatMap((id) =>
    (folder.recordOf(id)?.targets ?? []).map(({ sha256, path }) => ({ sha256, file: join(folder.folderOf(id), path) })),
  );
  const copies = grouped(installed, ({ sha256 }) => sha256);
  mkdirSync(folder.path("downloads"), { recursive: true });
  const names = await mapLimited(files, settings.parallel ?? DEFAULT_PARALLEL, async ({ found, planned }) => {
    const local = (copies.get(planned.sha256) ?? []).map(({ file }) => file).filter(isPlainFile);
    const partial = new PartialFile(folder.path("downloads", planned.sha256), found, onBytes, host.signal);
    return (await partial.complete(repository, local)) ? [found.name] : [];
  });
  return names.flat();
}

/** Reading a named pipe that has taken a file's place would never end. */
function isPlainFile(file: string): boolean {
  try {
    return lstatSync(file).isFile();
  } catch {
    return false;
  }
}
