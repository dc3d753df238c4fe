import { dirname, resolve } from "node:path";
import { TufsealError } from "../errors.ts";
import { readTextFile } from "../text-file.ts";
import type { Artifact } from "./artifact.ts";
import { quoteName } from "./names.ts";

const GNU_LINE = /^(?<escaped>\\?)(?<hash>[0-9a-f]{64})[ \t]+\*?(?<name>.+)$/is;
/** As `sha256sum --tag`, BSD's `sha256` and `openssl dgst` write it. */
const BSD_LINE = /^(?<escaped>\\?)SHA(?:2-|-)?256 ?\((?<name>.+)\) ?= ?(?<hash>[0-9a-f]{64})$/is;
const OTHER_ALGORITHM = /^\\?(?:MD5|SHA[\d-]+|BLAKE[\w-]+) ?\(.+\) ?= ?[0-9a-f]+$/is;
const LONGEST_LINE = 8192;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", "\\": "\\" };

export interface Checksum {
  /** `/`-separated, in NFC. */
  path: string;
  sha256: string;
}

export function parseChecksums(text: string, what: string): Checksum[] {
  return text.split("\n").flatMap((raw, index) => {
    const line = raw.length > LONGEST_LINE ? "too long" : raw.trim();
    const fields = (GNU_LINE.exec(line) ?? BSD_LINE.exec(line))?.groups;
    if (fields?.name && fields.hash) {
      const name = fields.escaped ? fields.name.replace(/\\([nr\\])/g, (_, mark) => ESCAPES[mark] ?? "") : fields.name;
      return [{ path: comparable(name), sha256: fields.hash.toLowerCase() }];
    }
    if (line === "" || line.startsWith("#") || OTHER_ALGORITHM.test(line)) return [];
    throw new TufsealError(
      "malformed",
      `line ${index + 1} of ${what} is not a SHA-256 checksum: write "HASH  NAME" or "SHA256 (NAME) = HASH"`,
    );
  });
}

/**
 * The SHA-256 that the list gives for each artifact. A list may have been made in another folder or on another machine,
 * so a file's entry is the one that leads to it from the list's folder, or else the one whose path ends most like its own.
 */
export async function expectedChecksums(listPath: string, artifacts: readonly Artifact[]): Promise<string[]> {
  const what = `the checksum list ${listPath}`;
  const exact = new Map<string, Set<string>>();
  const byEnding = new Map<string, Set<string>>();
  for (const { path, sha256 } of parseChecksums(await readTextFile(listPath, "the checksum list"), what)) {
    add(exact, comparable(resolve(dirname(listPath), path)), sha256);
    for (const ending of endingsOf(path)) add(byEnding, ending, sha256);
  }
  return artifacts.map(({ name, content }) => {
    const path = comparable("file" in content ? content.file : name);
    let hashes = exact.get(path);
    for (const ending of endingsOf(path)) hashes ??= byEnding.get(ending);
    const [sha256, other] = hashes ?? [];
    if (!sha256) throw new TufsealError("mismatch", `${quoteName(path)} is not in ${what}: list it, or leave it out`);
    if (other) throw new TufsealError("malformed", `${what} gives two hashes for ${quoteName(path)}: keep one`);
    return sha256;
  });
}

function comparable(path: string): string {
  const segments = path.normalize("NFC").split(/[\\/]/);
  return segments.filter((segment) => segment !== ".").join("/");
}

/** `a/b/c`, `b/c`, `c`. The depth is bounded so that one long line cannot cost quadratic time. */
function endingsOf(path: string): string[] {
  const segments = path.split("/").slice(-16);
  return segments.map((_, index) => segments.slice(index).join("/"));
}

function add(index: Map<string, Set<string>>, key: string, sha256: string): void {
  index.set(key, (index.get(key) ?? new Set<string>()).add(sha256));
}
