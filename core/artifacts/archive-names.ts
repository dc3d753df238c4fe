import { TufsealError } from "../errors.ts";
import { quoteName } from "./names.ts";

const ENDINGS = [
  ["tar", /\.(tar|tar\.[gx]z|t[gx]z)$/i],
  ["zip", /\.zip$/i],
  ["unsupported", /\.(tar\.(bz2|zst|lz4?|lzma|z)|tbz2?|tzst|7z)$/i],
] as const;

export const READABLE = ".tar, .tar.gz, .tar.xz and .zip";

/** What kind of archive a file is, by its name. A `.jar` or a `.whl` is used as it is, so it counts as none. */
export function archiveKind(name: string): (typeof ENDINGS)[number][0] | undefined {
  return ENDINGS.find(([, ending]) => ending.test(name))?.[0];
}

/** The name without its archive's ending. */
export function archiveStem(name: string): string {
  const ending = ENDINGS.find(([, one]) => one.test(name))?.[1];
  return ending ? name.replace(ending, "") : name;
}

/** Whether `unpack` applies to a file. An archive that it cannot read must not be passed over as if it were none. */
export function isUnpacked(path: string): boolean {
  const kind = archiveKind(path);
  if (kind !== "unsupported") return kind !== undefined;
  const fix = "Choose other files (--glob), or unpack it yourself";
  throw new TufsealError("unsupported", `cannot unpack ${quoteName(path)}: tufseal reads ${READABLE}. ${fix}`);
}
