// What an installer lays out on each platform. It is worked out here, as `sync` would, so the scripts only look it up.

import { archiveKind, archiveStem, READABLE } from "../../artifacts/archive-names.ts";
import { isImage } from "../../artifacts/images/target.ts";
import { quoteName } from "../../artifacts/names.ts";
import { forPlatform, parsePlatform, platformsIn, sourceArchives } from "../../artifacts/platforms.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import { targetPath } from "../../metadata/file-names.ts";
import { encodeSegment } from "../../net/urls.ts";
import type { InstallerSubject } from "../../publish/installers.ts";
import { commonFolder } from "../../releases/project.ts";
import { plannedTarget, type ReleaseRecord } from "../layout.ts";

const LINUX = ["amd64", "arm64", "386", "arm/v6", "arm/v7", "ppc64le", "s390x", "riscv64", "loong64"];

/** The platforms that a script can find itself on. */
const DETECTED = [
  ...LINUX.flatMap((arch) => [`linux/${arch}/gnu`, `linux/${arch}/musl`]),
  ...["darwin", "freebsd", "netbsd", "openbsd"].flatMap((os) => [`${os}/amd64`, `${os}/arm64`]),
  ...["amd64", "arm64", "386"].map((arch) => `windows/${arch}/msvc`),
];

export interface BuildFile {
  /** Below the repository's URL, encoded. It holds the hash, so a later promotion does not change it. */
  source: string;
  sha256: string;
  path: string;
  kind: "file" | "program" | "tar" | "tgz" | "txz" | "zip";
  /** An archive's name without its ending. */
  stem: string;
}

export interface Build {
  /** Empty for a release whose files name no platform. */
  platforms: string[];
  files: BuildFile[];
  record: ReleaseRecord;
}

/** All that differs between one channel's script and another's. Each script quotes every one of these. */
export interface ScriptValues {
  url: string;
  release: string;
  /** The last level of the default folder. */
  name: string;
  /** The start of a name for the release's folder. */
  id: string;
  /** As JSON. */
  paths: string;
  root: string;
  builds: Build[];
}

export function buildsOf({ release, copies }: InstallerSubject): Build[] {
  const prefix = commonFolder(copies.map(({ name }) => name));
  const files = copies.filter((copy) => !isImage(copy));
  if (files.length === 0) refuse("it has images and no files");
  const byPath = new Map(files.map((file) => [file.name.slice(prefix.length), file]));
  const buildOf = (paths: readonly string[]): Build => {
    const staysPacked = sourceArchives(paths);
    const targets = [...byPath]
      .filter(([path]) => paths.includes(path))
      .map(([path, file]) => plannedTarget(file, path, archiveKind(path) !== undefined && !staysPacked.has(path)));
    return { platforms: [], files: targets.map(buildFileOf), record: { release, targets } };
  };
  const all = [...byPath.keys()];
  if (platformsIn(all).length === 0) return [buildOf(all)];
  const builds = new Map<string, Build>();
  for (const platform of DETECTED) {
    const paths = pathsFor(all, platform);
    if (!paths) continue;
    const build = builds.get(paths.join("\n")) ?? buildOf(paths);
    builds.set(paths.join("\n"), { ...build, platforms: [...build.platforms, platform] });
  }
  if (builds.size === 0) refuse(`its files are for ${platformsIn(all).join(", ")}, where no installer runs`);
  return [...builds.values()];
}

function pathsFor(all: readonly string[], platform: string): string[] | undefined {
  try {
    return forPlatform(all, parsePlatform(platform), true);
  } catch (error) {
    if (hasCode(error, "not-found")) return undefined;
    if (hasCode(error, "refused")) refuse(error.message.replace(/\. Choose .*/s, ""));
    throw error;
  }
}

function buildFileOf({ name, path, sha256, executable, unpack }: ReleaseRecord["targets"][number]): BuildFile {
  const archive = unpack && archiveKind(path);
  if (archive === "unsupported") refuse(`${quoteName(path)} is none of ${READABLE}, so it cannot be unpacked`);
  const tar = /gz$/i.test(path) ? "tgz" : /xz$/i.test(path) ? "txz" : "tar";
  const kind = archive === "tar" ? tar : (archive ?? (executable ? "program" : "file"));
  const source = targetPath(name, sha256).split("/").map(encodeSegment).join("/");
  return { source, sha256, path, kind, stem: archiveStem(path.slice(path.lastIndexOf("/") + 1)) };
}

function refuse(problem: string): never {
  const fix = "Promote only some of its files (--path), or promote it with no installer (--no-installer)";
  throw new TufsealError("refused", `no installer can be made for this release: ${problem}. ${fix}`);
}
