import { quoteName } from "../../artifacts/names.ts";
import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Document, Root, Targets } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { isStored } from "../../metadata/extension.ts";
import { rolePath, targetPath } from "../../metadata/file-names.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { isStore, type Source } from "../../stores/store.ts";
import { isSatisfied, type RoleVersion, withValidSignatures } from "../requirements.ts";
import type { Inspection } from "./inspect.ts";

// What the store already holds of a change: its artifacts, and perhaps its role files.

/** A job that died while publishing may have left this very version, with signatures that must not be lost. */
export async function reuse(source: Source, version: RoleVersion): Promise<RoleVersion> {
  const path = rolePath(version.role, version.document.signed.version);
  const file = version.role === "root" ? undefined : await source.read(path, LIMITS.metadataBytes);
  if (!file) return version;
  let held: Document<Root | Targets> | undefined;
  try {
    held = parseDocument(file.bytes, "targets", path);
  } catch {
    held = undefined;
  }
  if (held && digestOf(held) === digestOf(version.document) && isSatisfied(version, held)) {
    const untouched = [version.document, withValidSignatures(version, held)].some(({ bytes }) =>
      bytes.equals(file.bytes),
    );
    if (untouched) return { ...version, document: held };
  }
  throw new TufsealError("conflict", `another file has taken its version number (${path})`);
}

export function artifactPaths({ added }: Pick<Inspection, "added">): string[] {
  return added
    .filter(({ entry }) => isStored(entry))
    .map(({ name, entry }) => targetPath(name, entry.hashes.sha256 ?? ""));
}

export async function missingArtifact(source: Source, { added }: Inspection): Promise<string | undefined> {
  if (!isStore(source)) return undefined;
  const absent = await mapLimited(added, DEFAULT_PARALLEL, async (target) => {
    const [path] = artifactPaths({ added: [target] });
    return path && (await source.stat(path))?.size !== target.entry.length ? target.name : undefined;
  });
  const name = absent.find((one) => one !== undefined);
  return name && `the artifact ${quoteName(name)} is not in the store`;
}
