import { dirname } from "node:path";
import type { EngineEvent } from "../host.ts";
import { pathFrom } from "./exclusions.ts";
import type { FoundFile, Omission } from "./expand.ts";
import { quoteNames } from "./names.ts";

export interface OmissionListener {
  cwd: string;
  emit?: ((event: EngineEvent) => void) | undefined;
  /** Name them all, however many. */
  inFull?: boolean | undefined;
}

const MESSAGES: Record<Omission["reason"], (names: string) => string> = {
  excluded: (names) => `Excluded ${names}.`,
  unlisted: (names) => `Left out ${names}, which no checksum list names.`,
  "no match": (names) => `no file matches ${names}`,
  "empty folder": (names) => `passed over ${names}: an empty folder cannot be signed`,
  folder: (names) => `passed over ${names}: a pattern takes only files. Name a folder to take the tree below it`,
  hidden: (names) => `passed over ${names}: * does not match a leading dot. Name such a file to take it`,
};

/** Names what was left out, unless another path or pattern took it in. A folder stands for what is below it. */
export function reportOmissions(
  omitted: readonly Omission[],
  files: readonly FoundFile[],
  { cwd, emit, inFull }: OmissionListener,
): void {
  if (omitted.length === 0) return;
  const taken = new Set<string>();
  for (const { file } of files) for (let at = file; !taken.has(at); at = dirname(at)) taken.add(at);
  const left = new Map(omitted.flatMap(({ path, reason }) => (taken.has(path) ? [] : [[path, reason] as const])));
  const isBelowAnother = (path: string): boolean => {
    const parent = dirname(path);
    return parent !== path && (left.has(parent) || isBelowAnother(parent));
  };
  for (const [reason, message] of Object.entries(MESSAGES)) {
    const paths = [...left].flatMap(([path, why]) => (why === reason && !isBelowAnother(path) ? [path] : []));
    if (paths.length === 0) continue;
    const names = quoteNames(paths.map((path) => pathFrom(cwd, path)).sort(), inFull ? Infinity : 50);
    emit?.({ type: reason === "excluded" || reason === "unlisted" ? "info" : "warning", message: message(names) });
  }
}
