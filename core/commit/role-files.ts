import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Document, Root, Targets } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { rolePath, stagedRootPath } from "../metadata/file-names.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { findFreeVersion, type Publisher } from "../state/job.ts";
import { isSatisfied, type NextRole, withValidSignatures } from "../state/required-signers.ts";
import type { Source } from "../stores/store.ts";

export interface RoleFile {
  role: string;
  document: Document;
}

/** Create-only. Gives the files whose version another job's file holds. */
export async function createFiles(publisher: Publisher, files: readonly RoleFile[]): Promise<RoleFile[]> {
  const { store, session } = publisher;
  const created = await mapLimited(files, session.settings.parallel ?? DEFAULT_PARALLEL, ({ role, document }) => {
    // A root is live once written, so until the swap it waits under a name that no client asks for.
    if (role === "root") return stageRoot(publisher, document);
    return store.create(rolePath(role, document.signed.version), document.bytes);
  });
  return files.filter((_, at) => !created[at]);
}

/** The next attempt must pass the files that others hold, and those that this attempt has just left. */
export async function stepOver(
  publisher: Publisher,
  files: readonly RoleFile[],
  taken: readonly RoleFile[],
): Promise<void> {
  await mapLimited(files, DEFAULT_PARALLEL, async (file) => {
    const next = file.document.signed.version + 1;
    if (file.role === "root") return;
    if (taken.includes(file)) await findFreeVersion(publisher, file.role, next);
    else publisher.free.set(file.role, next);
  });
}

/** A job that died while publishing may have left this very version, with signatures that must not be lost. */
export async function reuseRoleFile(source: Source, version: NextRole): Promise<NextRole> {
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

/** Writes over an earlier attempt's file, whose signatures cannot be relied on. */
async function stageRoot({ store }: Publisher, root: Document): Promise<boolean> {
  const path = stagedRootPath(digestOf(root));
  return store.swap(path, root.bytes, (await store.read(path, LIMITS.rootBytes))?.tag);
}
