// Whether loading a layout or an archive gives the image that its manifest describes.
import { TufsealError } from "../../errors.ts";
import { isObject, type Json, type JsonObject } from "../../json.ts";
import { type Layout, manifestIn, requireListed, wholeName } from "./layout.ts";
import { descriptorsIn, looseJson, type Manifest, sha256Of } from "./manifest.ts";
import { isSameTag, type TaggedReference } from "./reference.ts";

/** One platform's blobs. */
interface Platform {
  config: string;
  layers: string[];
}

/** Hashes every config and layer. An archive may leave whole platforms out, as `docker save` does, but not all. */
export async function checkContents(layout: Layout, name: TaggedReference, manifest: Manifest): Promise<void> {
  await requireListed(layout, name, manifest.sha256);
  const checked = new Map<string, boolean>();
  const holds = async (digest: string, what: string): Promise<boolean> => {
    const isIntact = checked.get(digest) || (await layout.isIntact(digest));
    if (isIntact === false)
      throw new TufsealError("mismatch", `the ${what} sha256:${digest} in ${layout.path} has other bytes than signed`);
    checked.set(digest, isIntact === true);
    return isIntact === true;
  };
  const digestOf = (descriptor: Json | undefined): string => {
    const digest = isObject(descriptor) && sha256Of(descriptor);
    if (digest) return digest;
    throw new TufsealError("unsupported", `the image in ${layout.path} has a part without a SHA-256 digest`);
  };

  const platforms: Platform[] = [];
  const visit = async ({ bytes }: Manifest, isRunnable: boolean): Promise<void> => {
    const body = looseJson(bytes);
    for (const child of descriptorsIn(body, "manifests")) {
      const digest = digestOf(child);
      const below = !checked.has(digest) && (await holds(digest, "manifest")) && (await manifestIn(layout, digest));
      if (below) await visit(below, !isAttestation(child));
    }
    if (body?.manifests) return;
    const config = digestOf(body?.config);
    const isHeld = await holds(config, "config");
    const layers = descriptorsIn(body, "layers");
    for (const layer of layers) {
      // A layer with `urls`, such as Windows' base, is fetched when the image is loaded.
      if ((await holds(digestOf(layer), "layer")) || !isHeld || layer.urls) continue;
      throw new TufsealError("mismatch", `${layout.path} lacks the layer sha256:${digestOf(layer)} of its image`);
    }
    if (isHeld && isRunnable) platforms.push({ config, layers: layers.map(digestOf) });
  };
  await visit(manifest, true);
  if (platforms.length === 0)
    throw new TufsealError(
      "mismatch",
      `${layout.path} holds the image's manifest, but no platform's config and layers`,
    );
  await checkDockerList(layout, name, platforms);
}

function isAttestation({ platform }: JsonObject): boolean {
  return isObject(platform) && platform.os === "unknown";
}

/** `docker load` may go by `manifest.json`, and never read the manifest that was signed. */
async function checkDockerList(layout: Layout, name: TaggedReference, platforms: Platform[]): Promise<void> {
  const bytes = await layout.read("manifest.json");
  if (!bytes) return;
  const list = looseJson(`{"images":${bytes}}`)?.images;
  const images = Array.isArray(list) ? list.filter(isObject) : [];
  const signed = new Set(platforms.map(({ config, layers }) => String([config, ...layers].map(blobPath))));
  const isSigned = (image: JsonObject) =>
    signed.has(String([fieldOf(image, "Config"), fieldOf(image, "Layers")].flat()));
  const named = images.filter((image) =>
    [fieldOf(image, "RepoTags")].flat().some((tag) => isSameTag(wholeName(tag), name)),
  );
  if (images.some(isSigned) && named.every(isSigned)) return;
  throw new TufsealError(
    "mismatch",
    `manifest.json in ${layout.path} makes docker load take another image than signed`,
  );
}

const blobPath = (digest: string) => `blobs/sha256/${digest}`;

/** As Go reads JSON: in any case, and the last one counts. */
function fieldOf(image: JsonObject, field: string): Json | undefined {
  return Object.entries(image).findLast(([key]) => key.toUpperCase() === field.toUpperCase())?.[1];
}
