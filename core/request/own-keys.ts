import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, parse } from "node:path";
import { TufsealError } from "../errors.ts";
import { KeyFileNames } from "../keys/local/file-names.ts";
import { keyRefsOf } from "../roles/wanted-keys.ts";
import type { Session } from "../session.ts";

const LARGEST_KEY_FILE = 64 * 1024;

/** What cannot be read here cannot be published either. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The files in which the request and the config keep private keys, whether or not they exist yet. */
export function privateKeyFiles(session: Session): string[] {
  return namedFiles(session).filter((path) => !new KeyFileNames(path).publicOnly);
}

function namedFiles({ layout, settings }: Session): string[] {
  const refs = [...(layout ? keyRefsOf(layout) : []), ...(settings.keys ?? []), ...(settings.cosign_key ?? [])];
  return refs.filter((ref) => ref.startsWith("file:")).map((ref) => ref.slice("file:".length));
}

/** By size: the key files that the request and the config name, and their earlier versions beside them. */
function keyFiles(session: Session): Map<number, string[]> {
  const named = namedFiles(session).map(parse);
  const stemOf = (name: string) => name.split(".")[0];
  const stems = new Set(named.map(({ base }) => stemOf(base)));
  const bySize = new Map<number, string[]>();
  for (const folder of new Set(named.map(({ dir }) => dir))) {
    for (const name of ifReadable(() => readdirSync(folder)) ?? []) {
      const stats = stems.has(stemOf(name)) ? ifReadable(() => statSync(join(folder, name))) : undefined;
      if (!stats?.isFile() || stats.size > LARGEST_KEY_FILE) continue;
      bySize.set(stats.size, [...(bySize.get(stats.size) ?? []), join(folder, name)]);
    }
  }
  return bySize;
}

/** A check of each file to sign. The repository's own private keys are the one secret that nothing allows. */
export function ownKeyGuard(session: Session): (file: string, size: number) => void {
  const bySize = keyFiles(session);
  return (file, size) => {
    const bytes = bySize.has(size) ? ifReadable(() => readFileSync(file)) : undefined;
    // Without its zero bytes, UTF-16 reads as ASCII.
    if (!bytes?.toString("latin1").replaceAll("\0", "").includes("PRIVATE KEY")) return;
    if (!bySize.get(size)?.some((key) => ifReadable(() => readFileSync(key))?.equals(bytes))) return;
    const advice = "name only the files to release, or a folder that holds no key";
    throw new TufsealError("refused", `${file} is one of this repository's private keys: ${advice}`);
  };
}
