export const TIMESTAMP_PATH = "metadata/timestamp.json";

/** Without a version: the name in a repository that has no consistent snapshots. */
export function rolePath(role: string, version: number | undefined): string {
  return version === undefined ? `metadata/${role}.json` : `metadata/${version}.${role}.json`;
}

export function parseRolePath(path: string): { role: string; version: number } | undefined {
  const match = /^metadata\/(\d+)\.([^/]+)\.json$/.exec(path);
  return match ? { role: match[2] as string, version: Number(match[1]) } : undefined;
}

/** Where a new root waits for the swap that names it. No client asks for this name. */
export function stagedRootPath(sha256: string): string {
  return `metadata/${sha256}.root.staged`;
}

/** The reverse of `targetPath`, for the hashes that tufseal can check. */
export function parseTargetPath(path: string): { name: string; hash: string } | undefined {
  const [, folder = "", hash, base] = /^targets\/(.*\/)?([0-9a-f]{56,128})\.([^/]+)$/.exec(path) ?? [];
  return hash ? { name: folder + base, hash } : undefined;
}

export function targetPath(name: string, hash: string): string {
  const slash = name.lastIndexOf("/") + 1;
  return `targets/${name.slice(0, slash)}${hash}.${name.slice(slash)}`;
}
