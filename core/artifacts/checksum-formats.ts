import { TufsealError } from "../errors.ts";

export interface Checksum {
  /** `/`-separated, in NFC. Empty for a hash that stands alone. */
  path: string;
  algorithm: "sha256" | "sha512";
  hash: string;
}

/** What a line says: an entry, nothing, or undefined if it is not of the format. */
type LineReader = (line: string) => { name: string; hash: string } | "nothing" | undefined;

const LONGEST_LINE = 8192;
const HASH = /^([0-9a-f]{64}){1,2}$/i;
const GNU_LINE = /^(?<escaped>\\?)(?:sha(?:256|512):)?(?<hash>(?:[0-9a-f]{64}){1,2})(?:[ \t]+\*?(?<name>.+))?$/is;
/** As `sha256sum --tag`, BSD's `sha256` and `openssl dgst` write it. */
const BSD_LINE = /^(?<escaped>\\?)SHA(?:2-|-)?(?:256|512) ?\((?<name>.+)\) ?= ?(?<hash>(?:[0-9a-f]{64}){1,2})$/is;
const PGP_HEADER = /^-----BEGIN PGP SIGNED MESSAGE-----[ \t]*\n(?:[A-Za-z]+: .*\n)*/m;
const PGP_SIGNATURE = /^-----BEGIN PGP SIGNATURE-----[ \t]*\n(?:(?!-----).*\n)*-----END PGP SIGNATURE-----/m;
const OTHER_ALGORITHM = /^\\?(?:MD5|SHA[\d-]+|BLAKE[\w-]+) ?\(.+\) ?= ?[0-9a-f]+$/is;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", "\\": "\\" };

/** Reads what `sha256sum`, `sha512sum`, BSD's and OpenSSL's tools, `certutil -hashfile` and PowerShell's `Get-FileHash` write. */
export function parseChecksums(text: string, what: string): Checksum[] {
  const read = lineReader();
  return linesOf(unwrapped(text)).flatMap(({ line, number }): Checksum[] => {
    if (/^(#|sep=.$|[\s,;"=-]*$)/.test(line)) return [];
    const entry = read(line);
    if (entry === "nothing") return [];
    const where = `line ${number} of ${what}`;
    if (/(\.\.\.|…)$/.test(line) && !GNU_LINE.test(line)) {
      throw new TufsealError("malformed", `${where} was cut short by PowerShell: write the list with Export-Csv`);
    }
    if (entry && HASH.test(entry.hash)) {
      const algorithm = entry.hash.length === 64 ? "sha256" : "sha512";
      return [{ path: comparable(entry.name), algorithm, hash: entry.hash.toLowerCase() }];
    }
    const advice = 'write "HASH  NAME" or "SHA256 (NAME) = HASH", or a table with the columns Hash and Path';
    throw new TufsealError("malformed", `${where} is not a SHA-256 or SHA-512 checksum: ${advice}`);
  });
}

export function comparable(path: string): string {
  const segments = path.normalize("NFC").split(/[\\/]/);
  return segments.filter((segment) => segment !== ".").join("/");
}

/** The text that `gpg --clearsign` wrapped, on the same lines. Its signature is not checked. */
function unwrapped(text: string): string {
  if (!PGP_HEADER.test(text)) return text;
  const blank = (part: string) => part.replace(/[^\n]/g, "");
  return text.replace(PGP_HEADER, blank).replace(PGP_SIGNATURE, blank).replace(/^- /gm, "");
}

/** Without PowerShell's colours, and with the values that `Format-List` wrapped joined again. */
function linesOf(text: string): { line: string; number: number }[] {
  const lines: { line: string; number: number }[] = [];
  for (const [index, whole] of text.split("\n").entries()) {
    const raw = whole.length > LONGEST_LINE ? "too long" : whole.replace(/\p{Cc}\[[\d;]*m/gu, "");
    const last = lines.at(-1);
    const margin = /^(Hash|Path) +: /.exec(last?.line ?? "")?.[0].length;
    if (last && margin && raw.startsWith(" ".repeat(margin))) last.line += raw.slice(margin);
    else lines.push({ line: raw.trimStart(), number: index + 1 });
  }
  return lines.map(({ line, number }) => ({ line: line.trimEnd(), number }));
}

/** Keeps what earlier lines said about later ones: a table's columns, or the name or hash of an entry in two lines. */
function lineReader(): LineReader {
  let row: LineReader | undefined;
  let name = "";
  let hash = "";
  return (line) => {
    const header = rowReader(line);
    row = header ?? row;
    if (header || /^CertUtil: .*-hashfile|^Algorithm +: /.test(line)) return "nothing";

    const [, field, value = ""] = /^(Hash|Path) +: (.*)$/.exec(line) ?? [];
    // certutil words its first line in the system's language. Older versions put "file" before the name.
    const [, titled] =
      /^SHA(?:256|512) hash of (?:file )?(.+):$/.exec(line) ?? /^SHA(?:256|512)-Hash von (.+):$/.exec(line) ?? [];
    if (field === "Hash") hash = value;
    else if (field || titled) name = titled ?? value;
    else if (name && /^(([0-9a-f]{2} ?){32}){1,2}$/i.test(line)) hash = line.replaceAll(" ", "");
    else return row?.(line) ?? unixLine(line);
    if (!name || !hash) return "nothing";
    const entry = { name, hash };
    [name, hash] = ["", ""];
    return entry;
  };
}

function unixLine(line: string): ReturnType<LineReader> {
  const { escaped, hash, name = "" } = (GNU_LINE.exec(line) ?? BSD_LINE.exec(line))?.groups ?? {};
  if (!hash) return OTHER_ALGORITHM.test(line) ? "nothing" : undefined;
  // A hash of standard input names no file.
  if (name === "-" || name === "stdin") return { name: "", hash };
  return { name: escaped ? name.replace(/\\([nr\\])/g, (_, mark) => ESCAPES[mark] ?? "") : name, hash };
}

/** For the header of a table or of CSV, whose columns may be chosen and ordered freely. */
function rowReader(header: string): LineReader | undefined {
  if (/:$|[0-9a-f]{32}/i.test(header)) return undefined;
  const separator = /[,;\t]/.exec(header)?.[0];
  const titles = (separator ? csvFields(header, separator) : header.split(/\s+/)).map((one) =>
    one.trim().toLowerCase(),
  );
  const hashAt = titles.findIndex((title) => /^(hash|sha-?(256|512))$/.test(title));
  const nameAt = titles.findIndex((title) => /^(path|name|file|filename|fullname)$/.test(title));
  if (hashAt < 0 || (nameAt < 0 && !titles.every((title) => /^(hash|algorithm)$/.test(title)))) return undefined;
  // In a table only the name may hold spaces.
  const columns = new RegExp(
    `^${titles.map((_, at) => (at === nameAt ? "(\\S(?:.*?\\S)?)" : "(\\S+)")).join("\\s+")}$`,
  );
  return (line) => {
    const cells = separator ? csvFields(line, separator) : (columns.exec(line)?.slice(1) ?? []);
    const [algorithm = "SHA256", hash, name = ""] = [titles.indexOf("algorithm"), hashAt, nameAt].map((at) =>
      cells[at]?.trim(),
    );
    if (hash === undefined || (nameAt >= 0 && name === "")) return undefined;
    return /^(MD5|SHA(1|384))$/i.test(algorithm) ? "nothing" : { name, hash };
  };
}

function csvFields(line: string, separator: string): string[] {
  const field = new RegExp(`(?:^|${separator}) *(?:"((?:[^"]|"")*)"|([^${separator}]*))`, "g");
  const padded = line.startsWith(separator) ? ` ${line}` : line;
  return [...padded.matchAll(field)].map(([, quoted, bare = ""]) => quoted?.replaceAll('""', '"') ?? bare);
}
