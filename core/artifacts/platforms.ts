// Which platform a file is for, by its name, as goreleaser, Rust and Node spell platforms.
import { TufsealError } from "../errors.ts";
import { archiveKind, archiveStem } from "./archive-names.ts";
import { quoteName, quoteNames, someOf } from "./names.ts";

/** In Go's words. */
export interface Platform {
  os: string;
  arch: string;
  /** `gnu`, `musl` or `msvc`. */
  libc?: string;
  /** The version of the instruction set, as in `armv7` or `amd64v3`. */
  level?: number;
}

/** Finds any of the spellings as a whole word. */
function words(spellings: Record<string, string>): [name: string, pattern: RegExp][] {
  return Object.entries(spellings).map(([name, all]) => [name, new RegExp(`(?<![a-z0-9])(?:${all})(?![a-z0-9])`, "g")]);
}

// In each table, an earlier spelling is taken out of the name before a later one is looked for.
const SYSTEMS = words({
  android: "(?:linux-)?android(?:eabi)?",
  ios: "apple-ios",
  linux: "(?:unknown-|many|musl)?linux(?:\\d{4}|1|32|64)?",
  darwin: "(?:apple-)?darwin|macosx?|osx",
  windows: "(?:pc-)?windows|win32|win64",
  solaris: "solaris|sunos",
  ...Object.fromEntries(
    ["freebsd", "netbsd", "openbsd", "dragonfly", "illumos", "aix", "plan9"].map((os) => [os, `(?:unknown-)?${os}`]),
  ),
});

const PROCESSORS = words({
  amd64: "(?:amd64|x86[_-]64)(?:_?v([1-4]))?|x64",
  arm64: "arm64(?:_?v[89](?:\\.\\d)?)?|aarch64",
  arm: "arm(?:[_/]?v|_)([5-7])(?:l|hf)?|armhf|armel",
  386: "i[3-6]86|ia32",
  ppc64le: "ppc64(?:le|el)|powerpc64le",
  ppc64: "ppc64|powerpc64",
  s390x: "s390x",
  riscv64: "riscv64(?:gc)?",
  loong64: "loong(?:arch)?64",
  mips64le: "mips64(?:le|el)",
  mips64: "mips64",
  mipsle: "mips(?:le|el)",
});

// These are also ordinary words or numbers, so each counts only in a name that has the other half of a platform.
const SHORT_SYSTEMS = words({ windows: "win", darwin: "mac", ios: "ios" });
const SHORT_PROCESSORS = words({
  arm: "arm",
  386: "x86|(?<!\\d\\.)386|32-?bit",
  amd64: "64-?bit",
  mips: "mips",
  all: "all|universal2?",
});

const LIBRARIES = words({ musl: "musl(?:eabi(?:hf)?)?", gnu: "gnu(?:eabi(?:hf)?)?|glibc", msvc: "msvc" });

const SYSTEM_BY_ENDING: [string, RegExp][] = [
  ["linux", /\.(deb|rpm|apk|appimage)$/],
  ["windows", /\.(exe|msi)$/],
  ["darwin", /\.(dmg|pkg)$/],
];

/** With what follows it in the name of its signature or checksum. */
const PACKAGE_ENDING = /\.(deb|rpm|apk|ipk|snap|appimage|msi|dmg|pkg)(\.[a-z][a-z0-9]*)*$/i;
const SOURCE_WORDS = /(^| )(src|sources?|headers|npm package)$/;

/** What a name says of its platform, and what is left of it: builds of one file have the same `rest`. */
function readName(name: string): Partial<Platform> & { rest: string } {
  let rest = name.toLowerCase();
  const take = (table: typeof SYSTEMS): { word?: string; level?: number } => {
    // A project's own name, such as `linux-tools`, comes before its platform.
    const [last] = table
      .flatMap(([word, pattern]) => [...rest.matchAll(pattern)].map((match) => ({ word, match })))
      .sort((a, b) => b.match.index + b.match[0].length - (a.match.index + a.match[0].length));
    if (!last) return {};
    const { index, 0: text, 1: level } = last.match;
    rest = rest.slice(0, index) + rest.slice(index + text.length);
    return { word: last.word, ...(level && { level: Number(level) }) };
  };
  let os = take(SYSTEMS).word;
  let processor = take(PROCESSORS);
  const hasShortPair = [SHORT_SYSTEMS, SHORT_PROCESSORS].every((table) => table.some(([, one]) => rest.match(one)));
  if (!os && !processor.word && !hasShortPair) return { rest };
  os ??= take(SHORT_SYSTEMS).word ?? SYSTEM_BY_ENDING.find(([, ending]) => ending.test(rest))?.[0];
  if (!processor.word) processor = take(SHORT_PROCESSORS);
  const libc = take(LIBRARIES).word ?? (/musllinux/i.test(name) ? "musl" : undefined);
  const file = archiveKind(rest) ? `${archiveStem(rest)}.archive` : rest;
  const arch = processor.word === "all" ? undefined : processor.word;
  return { os, arch, libc, level: processor.level, rest: file.replace(/[^\p{L}\p{N}]+/gu, " ").trim() };
}

/** Reads `linux/arm64`, `linux/amd64/musl` or `linux/arm/v7`, in any spelling that a file's name may have. */
export function parsePlatform(text: string): Platform {
  const { os, arch, libc, level, rest } = readName(text.replace(/\/(v\d)/, "_$1"));
  if (os && arch && !rest) return { os, arch, ...(libc && { libc }), ...(level && { level }) };
  const examples = "auto, or a system and a processor such as linux/arm64, linux/amd64/musl or linux/arm/v7";
  throw new TufsealError("usage", `${quoteName(text)} is not a platform (--platform): give ${examples}`);
}

export function platformName({ os = "any", arch, level, libc }: Partial<Platform>): string {
  return [os, arch, level && `v${level}`, libc].filter(Boolean).join("/");
}

export function platformsIn(names: readonly string[]): string[] {
  return [...new Set(names.map(readName).flatMap((one) => (one.os || one.arch ? platformName(one) : [])))].sort();
}

/** Higher for a build that is nearer to the platform. Undefined for one that does not run there. */
function fitOf(build: Partial<Platform>, { os, arch, libc, level }: Platform): number | undefined {
  if ((build.os ?? os) !== os || (build.arch ?? arch) !== arch) return undefined;
  // Every amd64 processor has level 1. A musl build is static, as a rule, but a glibc build needs glibc.
  const highest = level ?? (arch === "amd64" ? 1 : undefined);
  if ((build.level ?? 0) > (highest ?? Infinity) || (libc === "musl" && build.libc === "gnu")) return undefined;
  const byLibrary = build.libc === libc ? 2 : build.libc ? 0 : 1;
  return (build.os ? 1000 : 0) + (build.arch ? 100 : 0) + 10 * byLibrary + (highest ? (build.level ?? 0) : 0);
}

/** The program that a file is named for, with no platform, version or ending. */
function programOf(name: string): string {
  const { rest } = readName(archiveStem(name.replace(PACKAGE_ENDING, "")));
  const isVersion = (word: string) => /^(v?\d+|\d*(rc|alpha|beta|pre|dev)\d*)$/.test(word);
  return rest
    .split(/[^\p{L}\p{N}]+/u)
    .filter((word) => word && !isVersion(word))
    .join(" ");
}

function hasPlatform(name: string): boolean {
  return platformsIn([name]).length > 0;
}

/** The programs that come in an archive for a platform. */
function archivedPrograms(names: readonly string[]): Set<string> {
  const archives = names.filter((name) => archiveKind(name) && !PACKAGE_ENDING.test(name));
  return new Set(archives.filter(hasPlatform).map(programOf));
}

/**
 * The archives of source code that build tools put beside a platform's archive. Unpacked, they would be mixed into the
 * program's files.
 */
export function sourceArchives(names: readonly string[]): Set<string> {
  const programs = archivedPrograms(names);
  const isSource = (program: string) => programs.has(program) || SOURCE_WORDS.test(program);
  const archives = programs.size > 0 ? names.filter((name) => archiveKind(name) && !hasPlatform(name)) : [];
  return new Set(archives.filter((name) => isSource(programOf(name))));
}

/** Among one build's formats: those that every machine unpacks, then xz, then those that cannot be unpacked. */
function easeOf(name: string): number {
  return archiveKind(name) === "unsupported" ? 0 : /[.t]xz$/i.test(name) ? 1 : 2;
}

/**
 * Of each file the build that fits the platform best, and the files that name no platform. To `unpack` a program, one
 * of its archives is enough, and none of its system packages is needed.
 */
export function forPlatform(all: readonly string[], platform: Platform, unpack = false): string[] {
  const fits = (name: string) => fitOf(readName(name), platform) !== undefined;
  const programs = archivedPrograms(unpack ? all.filter(fits) : []);
  const names = all.filter((name) => !(PACKAGE_ENDING.test(name) && programs.has(programOf(name))));
  const best = new Map<string, { fit: number; names: string[] }>();
  const kept = new Set<string>();
  const builds = names.map((name) => ({ name, ...readName(name) }));
  for (const { name, ...build } of builds) {
    const nearness = fitOf(build, platform);
    const fit = unpack && nearness !== undefined ? 3 * nearness + easeOf(name) : nearness;
    const rival = best.get(build.rest);
    if (!build.os && !build.arch) kept.add(name);
    else if (fit !== undefined && fit === rival?.fit) rival.names.push(name);
    else if (fit !== undefined && fit > (rival?.fit ?? -1)) best.set(build.rest, { fit, names: [name] });
  }
  const wanted = platformName(platform);
  // A file such as `docs/linux.md` must not stand in for a program that was built for other processors only.
  const forProcessors = builds.filter(({ os, arch }) => arch && os === platform.os);
  const lacksProgram = forProcessors.length > 0 && !forProcessors.some(({ rest }) => best.has(rest));
  if (lacksProgram || (best.size === 0 && kept.size < names.length))
    throw new TufsealError(
      "not-found",
      `no file is for ${wanted}: there are files for ${someOf(platformsIn(names), 20)}`,
    );
  for (const { names: candidates } of best.values()) {
    if (candidates.length > 1) {
      const fix = "Choose one with a pattern (--glob), or with a fuller platform such as linux/amd64/musl";
      throw new TufsealError("refused", `several builds of one file fit ${wanted}: ${quoteNames(candidates)}. ${fix}`);
    }
    for (const name of candidates) kept.add(name);
  }
  return names.filter((name) => kept.has(name));
}
