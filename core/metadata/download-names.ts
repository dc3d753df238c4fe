// A download is a plain copy of a target at `downloads/NAME`. What a web server makes of it follows from that name.
export const DOWNLOADS = "downloads/";

/** Unsigned: the hash that each download was last found to have, which spares `refresh` from reading it again. */
export const CHECKED_DOWNLOADS_PATH = "metadata/downloads.checked";

const FOLDER_PAGE = "index.html";

/** Files that name other files. One of a later group may name one of an earlier group. */
const INDEXES = [
  /^(Packages|Sources|Contents-[\w-]+|Translation-\w+)(\.(gz|xz|bz2|lz4|zst))?$/,
  /^(Release|repomd\.xml|APKINDEX\.tar\.gz|repodata\.json|index\.(html|json|ya?ml)|install\.(sh|ps1))$/,
  /^(InRelease|Release\.gpg|repomd\.xml\.asc)$/,
];

/** The target that a download is of. An object store has a folder's page under the folder's own name as well. */
export function nameOfDownload(path: string): string {
  return path.slice(DOWNLOADS.length) + (path.endsWith("/") ? FOLDER_PAGE : "");
}

/** The folder that this download is the page of, if it is one. */
export function folderOfPage(path: string): string | undefined {
  return path.endsWith(`/${FOLDER_PAGE}`) ? path.slice(0, -FOLDER_PAGE.length) : undefined;
}

/** A browser runs the scripts in it as the site's own. */
export function isPage(name: string): boolean {
  return /\.([sxm]?html?|xht|mht|svgz?)$/i.test(name);
}

/** Such as `.htaccess` and `.gitattributes`, which a server or a checkout obeys. */
export function isDotFile(name: string): boolean {
  return /(^|\/)\.[^/]*$/.test(name);
}

/** 0 for a file that is no index. An index is written after every file of a lower rank. */
export function indexRank(name: string): number {
  const base = name.slice(name.lastIndexOf("/") + 1);
  return INDEXES.findIndex((pattern) => pattern.test(base)) + 1;
}
