// What was last found to be right in one image repository, so that a job reads only what has changed since.
// It lives in the registry, as jobs keep no state. It only spares reads: nothing is ever signed because of it.
import * as oci from "../artifacts/images/manifest.ts";
import type { RemoteRepository } from "../artifacts/images/remote.ts";
import { isObject, type Json } from "../json.ts";
import { sha256 } from "../metadata/canonical.ts";

const RECORD_TYPE = "application/vnd.tufseal.checked.v1+json";
/** The tag names the record's blob, so reading it costs no pull, and no tag is written twice. */
const RECORD_TAG = /^tufseal-(\d{1,15})-([0-9a-f]{64})$/;
/** Jobs that raced have each written a record with the same number. */
const MOST_MERGED = 8;

/** One released image with its platforms, or one manifest that is not released. */
export interface Checked {
  /** The start of each fingerprint of the keys that it was checked for. */
  keys: string[];
  /** A digest of what the repository wanted of it, and of which of its tags existed. */
  wanted: string;
  /** A digest of the digests that its signatures had. */
  seen: string;
  /** Absent for a manifest that is not released. */
  platforms?: string[];
  /** The registry's words, if it will not take a signature that the image lacks. */
  refused?: string;
}

export class CheckRecord {
  private readonly asRead: string;

  private constructor(
    private readonly remote: RemoteRepository,
    /** By the manifest's digest, in hex. */
    readonly entries: Map<string, Checked>,
    private readonly number: number,
    private readonly readFrom: string[],
  ) {
    this.asRead = this.text();
  }

  /** A record that is missing or damaged is an empty one. */
  static async read(remote: RemoteRepository, tags: Iterable<string>): Promise<CheckRecord> {
    const records = [...tags].flatMap((tag) => {
      const [, number, digest] = RECORD_TAG.exec(tag) ?? [];
      return digest ? { tag, number: Number(number), digest } : [];
    });
    const highest = records.reduce((most, { number }) => Math.max(most, number), 0);
    const newest = records.filter(({ number }) => number === highest).slice(0, MOST_MERGED);
    const entries = new Map<string, Checked>();
    for (const { digest } of newest) {
      for (const [key, entry] of Object.entries(oci.looseJson((await remote.blob(digest)) ?? "") ?? {}))
        if (isDigest(key) && isChecked(entry)) entries.set(key, entry);
    }
    const readFrom = newest.map(({ tag }) => tag);
    return new CheckRecord(remote, entries, highest, readFrom);
  }

  /** Writes nothing if nothing has changed. */
  async save(): Promise<void> {
    const bytes = Buffer.from(this.text());
    if (bytes.toString() === this.asRead) return;
    if (this.entries.size > 0) await this.write(bytes);
    let isCleared = true;
    for (const tag of this.readFrom) {
      const digest = await this.remote.digestOf(tag);
      if (digest && !(await this.remote.deleteTag(tag, digest))) isCleared = false;
    }
    if (this.entries.size === 0 && !isCleared) await this.write(bytes);
  }

  private async write(bytes: Buffer): Promise<void> {
    const tag = `tufseal-${this.number + 1}-${sha256(bytes)}`;
    if (await this.remote.digestOf(tag)) return;
    await Promise.all([this.remote.putBlob(oci.EMPTY), this.remote.putBlob(bytes)]);
    const manifest = {
      schemaVersion: 2,
      mediaType: oci.OCI_MANIFEST,
      artifactType: RECORD_TYPE,
      config: oci.descriptorOf(oci.EMPTY_TYPE, oci.EMPTY),
      layers: [oci.descriptorOf(RECORD_TYPE, bytes)],
      // Deleting an earlier record with the same content must not take this one along.
      annotations: { "org.opencontainers.image.ref.name": tag },
    };
    await this.remote.putManifest(tag, oci.OCI_MANIFEST, Buffer.from(JSON.stringify(manifest)));
  }

  private text(): string {
    return JSON.stringify(Object.fromEntries([...this.entries].sort(([a], [b]) => (a < b ? -1 : 1))));
  }
}

const isText = (value: Json | undefined) => typeof value === "string";
const isDigest = (value: Json | undefined) => typeof value === "string" && /^[0-9a-f]{64}$/.test(value);

function isChecked(entry: Json | undefined): entry is Json & Checked {
  if (!isObject(entry)) return false;
  const { keys, wanted, seen, platforms = [], refused = "" } = entry;
  const hasLists = Array.isArray(keys) && keys.every(isText) && Array.isArray(platforms) && platforms.every(isDigest);
  return hasLists && [wanted, seen, refused].every(isText);
}
