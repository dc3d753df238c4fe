// Compares `downloads/` with one state of the repository.
import { pathMatcher } from "../artifacts/patterns.ts";
import { mapLimited } from "../concurrency.ts";
import { DOWNLOADS, folderOfPage, isDotFile, isPage, nameOfDownload } from "../metadata/download-names.ts";
import type { DownloadRule } from "../metadata/extension.ts";
import { parseTargetPath, targetPath } from "../metadata/file-names.ts";
import { isOnlyInDrafts, isStored } from "../metadata/target-fields.ts";
import { binsWith } from "../releases/indexed-bins.ts";
import { commonFolder } from "../releases/project.ts";
import { holdsBytes, type SignedTarget } from "../state/aliases.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { type Entry, isStore, type Source, type Store, type StorePath } from "../stores/store.ts";
import { overlap, rolesInScope, startsOf } from "../trust/listing.ts";
import type { CheckedDownloads } from "./checked.ts";

export interface State {
  overlay: RoleOverlay;
  rule: DownloadRule;
}

export interface Download {
  path: StorePath;
  target: SignedTarget;
}

/** The files in some folders of `downloads/`. A git branch gives no details, since that would fetch each file. */
export type Listing = Map<StorePath, Entry | undefined>;

export interface Survey {
  source: Source;
  parallel: number;
  /** Folders of targets' names. Default: all. */
  folders?: readonly string[];
  /** Names that are known to be or to have been targets. */
  names?: readonly string[];
  /** In a partial clone: whether it holds this target's file. */
  isHeld?(name: string): boolean;
  /** Whether a download that has the right size is read, unless `checked` vouches for it. */
  reads(download: Download): boolean;
  checked?: CheckedDownloads;
  /** The hash that this job has written or found at each path. */
  known: Map<StorePath, string>;
}

export interface Differences {
  /** Missing, or with other bytes. */
  wrong: Download[];
  leftovers: StorePath[];
  /** Targets that match and get no download, with the reason. */
  withheld: Map<string, string>;
}

export function hashOf({ entry: { hashes } }: SignedTarget): string {
  return hashes.sha256 ?? Object.values(hashes)[0] ?? "";
}

export function artifactPathOf(target: SignedTarget): StorePath {
  return targetPath(target.name, hashOf(target));
}

export async function listDownloads(store: Store, folders: readonly string[] = [""]): Promise<Listing> {
  return listFiles(store, DOWNLOADS, folders);
}

/** Without a listing, as over HTTP, every download is read, and leftovers cannot be found. */
export async function compare(survey: Survey, state: State, listing: Listing | undefined): Promise<Differences> {
  const { source, parallel } = survey;
  const { wanted, withheld } = await wantedBy(survey, state, listing);
  const downloads = [...wanted].map(([path, target]) => ({ path, target }));
  const right = await mapLimited(downloads, parallel, (download) => isRight(survey, download, listing));
  const unwanted = [...(listing?.keys() ?? [])].filter((path) => !wanted.has(path));
  const leftovers = isStore(source) ? await ownAmong(source, state, unwanted, survey.names) : [];
  return { wrong: downloads.filter((_, at) => !right[at]), leftovers, withheld };
}

async function wantedBy(survey: Survey, { overlay, rule }: State, listing: Listing | undefined) {
  const { source, folders, isHeld } = survey;
  const listed = [...(listing?.keys() ?? [])].map(nameOfDownload);
  const names = new Set([...(await namesIn(overlay, rule, folders)), ...(survey.names ?? []), ...listed]);
  const targets: SignedTarget[] = [];
  const withheld = new Map<string, string>();
  for (const name of [...names].filter(pathMatcher(rule.patterns))) {
    const { found, failure } = await overlay.lookUp(name);
    if (!found || failure || !isStored(found.entry) || isOnlyInDrafts(found.entry) || isHeld?.(name) === false)
      continue;
    if (isDotFile(name))
      withheld.set(name, "a web server may take a file whose name starts with a dot for its settings");
    else if (isPage(name) && !rule.html)
      withheld.set(
        name,
        `browsers would run it as a page of the store's site. To allow that, set "downloads_html: true"`,
      );
    else targets.push(found);
  }
  const parents = new Set(targets.flatMap(({ name }) => foldersAbove(name)));
  const wanted = new Map<StorePath, SignedTarget>();
  for (const target of targets) {
    const path = DOWNLOADS + target.name;
    if (parents.has(`${target.name}/`)) withheld.set(target.name, "other downloads need that name for their folder");
    else wanted.set(path, target);
    const folder = isStore(source) && source.namesFolders && target.entry.length > 0 && folderOfPage(path);
    if (folder) wanted.set(folder, target);
  }
  return { wanted, withheld };
}

async function namesIn(overlay: RoleOverlay, { patterns }: DownloadRule, folders: Survey["folders"]) {
  if (patterns.length === 0) return [];
  const graph = overlay.passingOver();
  // A folder's name may hold what a pattern would read as a wildcard.
  const paths = folders?.map((folder) => folder.replace(/[*?[{].*/s, "")) ?? patterns;
  const starts = startsOf(paths);
  const bins = folders && binsWith(graph, (record) => starts.some((start) => overlap(record.folder, start)));
  const names = [...(await rolesInScope(graph, { paths }, bins)).values()].flatMap(({ targets }) =>
    Object.keys(targets),
  );
  return names.filter((name) => folders?.some((folder) => name.startsWith(folder)) ?? true);
}

async function isRight(survey: Survey, download: Download, listing: Listing | undefined): Promise<boolean> {
  const { source, checked, known } = survey;
  const { path, target } = download;
  const [file, hash] = [listing?.get(path), hashOf(target)];
  if (listing?.has(path) === false || (file && file.size !== target.entry.length)) return false;
  if (known.get(path) === hash) return true;
  if (isStore(source) && (await source.isSameFile?.(path, artifactPathOf(target)))) return true;
  if (!file || !checked?.has(file, hash)) {
    if (file && !survey.reads(download)) return true;
    if (!(await holdsBytes(source, path, target))) return false;
  }
  if (file) checked?.add(file, hash);
  known.set(path, hash);
  return true;
}

/**
 * The store's owner may keep files in `downloads/` too. One is tufseal's if a pattern covers or covered it, and the
 * store has an artifact of its name.
 */
async function ownAmong(store: Store, { overlay, rule }: State, paths: StorePath[], names: readonly string[] = []) {
  const isCovered = pathMatcher([...rule.patterns, ...rule.former]);
  const covered: StorePath[] = [];
  for (const path of paths.filter((one) => isCovered(nameOfDownload(one)))) {
    const { failure } = await overlay.lookUp(nameOfDownload(path));
    // A role that lacks signatures serves nothing, but a lost file may come back.
    if (!failure || failure.code === "signature") covered.push(path);
  }
  const own = new Set(names);
  const unknown = covered.map(nameOfDownload).filter((name) => !own.has(name));
  const folders = unknown.map((name) => commonFolder([name]));
  const artifacts = namesOfArtifacts((await listFiles(store, "targets/", folders)).keys());
  return covered.filter((path) => own.has(nameOfDownload(path)) || artifacts.has(nameOfDownload(path)));
}

/** For `destroy`, which verifies nothing: all of tufseal's own downloads, given the store's other files. */
export async function downloadsAmong(store: Store, { patterns, former }: DownloadRule, files: readonly StorePath[]) {
  const [isCovered, artifacts] = [pathMatcher([...patterns, ...former]), namesOfArtifacts(files)];
  const paths = [...(await listDownloads(store)).keys()];
  return paths.filter((path) => isCovered(nameOfDownload(path)) && artifacts.has(nameOfDownload(path)));
}

function namesOfArtifacts(files: Iterable<StorePath>): Set<string> {
  return new Set([...files].flatMap((path) => parseTargetPath(path)?.name ?? []));
}

async function listFiles(store: Store, top: StorePath, folders: readonly string[]): Promise<Listing> {
  const all = new Set(folders);
  const outermost = [...all].filter((folder) => !foldersAbove(folder.slice(0, -1)).some((one) => all.has(one)));
  const listing: Listing = new Map();
  for (const folder of all.has("") ? [""] : outermost) {
    if (store.paths) for (const path of await store.paths(top + folder)) listing.set(path, undefined);
    else for (const file of await store.list(top + folder)) listing.set(file.path, file);
  }
  return listing;
}

export function foldersAbove(name: string): string[] {
  return [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index + 1));
}
