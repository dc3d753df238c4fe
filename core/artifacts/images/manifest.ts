import { TufsealError } from "../../errors.ts";
import { isObject, type JsonObject } from "../../json.ts";
import { sha256 } from "../../metadata/canonical.ts";

export const OCI_MANIFEST = "application/vnd.oci.image.manifest.v1+json";
export const OCI_INDEX = "application/vnd.oci.image.index.v1+json";

/** What stands in for a config or a layer where there is none. */
export const EMPTY_TYPE = "application/vnd.oci.empty.v1+json";
export const EMPTY = Buffer.from("{}");
const DOCKER_LIST = "application/vnd.docker.distribution.manifest.list.v2+json";

export const MANIFEST_TYPES = [
  OCI_INDEX,
  OCI_MANIFEST,
  DOCKER_LIST,
  "application/vnd.docker.distribution.manifest.v2+json",
];

/** An image's manifest, or a multi-platform image's index. */
export interface Manifest {
  bytes: Buffer;
  sha256: string;
  mediaType: string;
}

/** Everything comes from the bytes, nothing from a header or an index that describes them. */
export function readManifest(bytes: Buffer, where: string, expected?: string): Manifest {
  const digest = sha256(bytes);
  if (expected && digest !== expected) {
    throw new TufsealError("mismatch", `the manifest of ${where} hashes to sha256:${digest}, not sha256:${expected}`);
  }
  const body = looseJson(bytes);
  if (body?.schemaVersion === 1) {
    throw new TufsealError(
      "unsupported",
      `${where} has a schema 1 manifest, whose bytes are not stable: push it again`,
    );
  }
  // OCI leaves `mediaType` optional.
  const implied = Array.isArray(body?.manifests) ? OCI_INDEX : isObject(body?.config) ? OCI_MANIFEST : undefined;
  const mediaType = body?.mediaType ?? implied;
  if (body?.schemaVersion !== 2 || !implied || typeof mediaType !== "string" || !MANIFEST_TYPES.includes(mediaType)) {
    throw new TufsealError("malformed", `${where} is not an OCI or Docker image manifest or index`);
  }
  if (body.manifests && (body.config || body.layers)) {
    throw new TufsealError(
      "malformed",
      `${where} is both an index and a manifest, so runtimes may read it differently`,
    );
  }
  return { bytes, sha256: digest, mediaType };
}

/** The digests of an index's platforms, at any depth. `fetch` gives an index within it, checked against its digest. */
export async function platformsOf(index: Manifest, fetch: (sha256: string) => Promise<Manifest>): Promise<string[]> {
  const digests = new Set<string>();
  const addBelow = async ({ bytes }: Manifest): Promise<void> => {
    for (const child of descriptorsIn(looseJson(bytes), "manifests")) {
      const digest = sha256Of(child);
      if (!digest || digests.has(digest)) continue;
      digests.add(digest);
      if (isIndexType(child.mediaType)) await addBelow(await fetch(digest));
    }
  };
  await addBelow(index);
  return [...digests];
}

export function isIndexType(mediaType: unknown): boolean {
  return mediaType === OCI_INDEX || mediaType === DOCKER_LIST;
}

/** The descriptors in a manifest's `layers`, or in an index's `manifests`. */
export function descriptorsIn(body: JsonObject | undefined, field: "layers" | "manifests"): JsonObject[] {
  const list = body?.[field];
  return Array.isArray(list) ? list.filter(isObject) : [];
}

/** In hex. Undefined for any other kind of digest. */
export function sha256Of({ digest }: JsonObject): string | undefined {
  return typeof digest === "string" ? /^sha256:([0-9a-f]{64})$/.exec(digest)?.[1] : undefined;
}

export function descriptorOf(mediaType: string, bytes: Buffer) {
  return { mediaType, size: bytes.length, digest: `sha256:${sha256(bytes)}` };
}

/** A JSON object that no signature covers; undefined for anything else. */
export function looseJson(text: Buffer | string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text.toString());
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
