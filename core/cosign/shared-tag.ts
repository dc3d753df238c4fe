import { descriptorOf, descriptorsIn, EMPTY, EMPTY_TYPE, looseJson } from "../artifacts/images/manifest.ts";
import { ImmutableTag, type RemoteRepository } from "../artifacts/images/remote.ts";
import { backOff } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import { sameJson, sha256 } from "../metadata/canonical.ts";

const MOST_ATTEMPTS = 20;
const ATTEMPTS_AFTER_DELETING = 5;

/** A tag whose manifest lists the signatures of every signer. */
export interface SharedTag {
  remote: RemoteRepository;
  name: string;
  field: "layers" | "manifests";
  /** The manifest with this list. Uploads whatever else it refers to. */
  withEntries(entries: JsonObject[], old: JsonObject | undefined): Promise<JsonObject & { mediaType: string }>;
}

interface Listed {
  body: JsonObject;
  entries: JsonObject[];
  digest: string;
  etag: string | undefined;
}

export async function readSharedTag({ remote, name, field }: SharedTag): Promise<Listed | undefined> {
  const reply = await remote.manifest(name);
  if (!reply) return undefined;
  const body = looseJson(reply.body);
  if (!body || !(Array.isArray(body[field]) || body[field] === null))
    throw new TufsealError("conflict", `${remote.name}:${name} is not a list of signatures: delete that tag`);
  const entries = descriptorsIn(body, field).filter(({ mediaType }) => mediaType !== EMPTY_TYPE);
  return { body, entries, digest: sha256(reply.body), etag: reply.headers.etag };
}

/**
 * Changes our entries, and keeps everyone else's. Few registries heed `If-Match`, so the tag is looked at again just
 * before it is written. A write of another signer's can still undo this one: the caller waits, and compares again.
 * A tag with no entries left is deleted. Where the registry refuses, an empty list stops verifiers all the same.
 */
export async function editSharedTag(
  tag: SharedTag,
  edit: (entries: JsonObject[]) => JsonObject[],
  { keepsTag = false } = {},
): Promise<void> {
  const { remote, name } = tag;
  let failedOn: string | undefined;
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const old = await readSharedTag(tag);
    const entries = edit(old?.entries ?? []);
    if (sameJson(entries, old?.entries ?? [])) return;
    if (old && entries.length === 0 && !keepsTag && (await remote.deleteTag(name, old.digest))) return;
    const state = old?.digest ?? "absent";
    // A condition that failed although nothing changed is one that this registry gets wrong.
    const condition = failedOn === state ? undefined : old ? { "if-match": old.etag } : { "if-none-match": "*" };
    const written = await write(tag, entries, old, condition).catch(async (error: unknown) => {
      if (entries.length > 0 || tag.field !== "layers" || !hasCode(error, "store")) throw error;
      // ECR and Google refuse a manifest without layers.
      await remote.putBlob(EMPTY);
      return write(tag, [descriptorOf(EMPTY_TYPE, EMPTY)], old, condition);
    });
    if (written) return;
    failedOn = state;
    await backOff(attempt, 20, 500);
  }
  throw new TufsealError("conflict", `other signers kept changing ${remote.name}:${name}`);
}

/** False if the tag is no longer as it was read. */
async function write(
  { remote, name, withEntries }: SharedTag,
  entries: JsonObject[],
  old: Listed | undefined,
  condition: Record<string, string | undefined> | undefined,
): Promise<boolean> {
  const next = await withEntries(entries, old?.body);
  const put = (onlyIf?: typeof condition) =>
    remote.putManifest(name, next.mediaType, Buffer.from(JSON.stringify(next)), onlyIf);
  const hasMoved = async () => (await remote.digestOf(name)) !== old?.digest;
  if (await hasMoved()) return false;
  try {
    return await put(condition);
  } catch (error) {
    if (!(error instanceof ImmutableTag)) throw error;
    if (await hasMoved()) return false;
    if (!old || !error.allowsDeleting || !(await remote.deleteTag(name, old.digest))) throw error;
  }
  // Until this lands the image has no signature, and the other signers' entries exist only here.
  for (let attempt = 1; ; attempt++) {
    try {
      return await put();
    } catch (error) {
      if (attempt === ATTEMPTS_AFTER_DELETING || !(error instanceof TufsealError)) throw error;
      await backOff(attempt);
    }
  }
}
