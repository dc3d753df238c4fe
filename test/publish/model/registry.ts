// An image registry in memory, on loopback. It serves one image repository, which each run empties.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";

const MANIFEST = "application/vnd.oci.image.manifest.v1+json";
const INDEX = "application/vnd.oci.image.index.v1+json";

const blobs = new Map<string, Buffer>();
const manifests = new Map<string, Buffer>();
const tags = new Map<string, string>();

type Answer = [status: number, body?: Buffer | string, headers?: Record<string, string>];

const digestOf = (bytes: Buffer | string) => `sha256:${createHash("sha256").update(bytes).digest("hex")}`;
const parsed = (bytes: Buffer | undefined) => JSON.parse(String(bytes ?? "{}"));
const unknown = (code: string): Answer => [404, JSON.stringify({ errors: [{ code }] })];

function referrersOf(subject: string) {
  return [...manifests].flatMap(([digest, bytes]) => {
    const { mediaType, artifactType, annotations, subject: own } = parsed(bytes);
    return own?.digest === subject ? { mediaType, artifactType, annotations, digest, size: bytes.length } : [];
  });
}

function answerManifest(method: string, reference: string, body: Buffer): Answer {
  if (method === "PUT") {
    const digest = digestOf(body);
    const { subject } = parsed(body);
    manifests.set(digest, body);
    if (reference !== digest) tags.set(reference, digest);
    return [201, "", { "docker-content-digest": digest, ...(subject && { "oci-subject": subject.digest }) }];
  }
  const digest = tags.get(reference) ?? reference;
  const bytes = manifests.get(digest);
  if (!bytes) return unknown("MANIFEST_UNKNOWN");
  if (method !== "DELETE")
    return [200, bytes, { "content-type": parsed(bytes).mediaType, "docker-content-digest": digest }];
  if (tags.delete(reference)) return [202];
  manifests.delete(digest);
  for (const [tag, held] of tags) if (held === digest) tags.delete(tag);
  return [202];
}

function answer(method: string, url: URL, body: Buffer): Answer {
  const [, kind, reference = ""] = /\/(manifests|blobs|tags|referrers)\/(.*)/.exec(url.pathname) ?? [];
  if (kind === "manifests") return answerManifest(method, reference, body);
  if (kind === "tags") return [200, JSON.stringify({ tags: [...tags.keys()].sort() })];
  if (kind === "referrers") {
    const index = { schemaVersion: 2, mediaType: INDEX, manifests: referrersOf(reference) };
    return [200, JSON.stringify(index), { "content-type": INDEX }];
  }
  if (kind !== "blobs") return [200, "{}"];
  if (!reference.startsWith("uploads"))
    return blobs.has(reference) ? [200, blobs.get(reference)] : unknown("BLOB_UNKNOWN");
  if (!url.searchParams.has("digest")) return [202, "", { location: "/v2/app/blobs/uploads/next" }];
  blobs.set(digestOf(body), body);
  return [201];
}

const server = createServer(async (request, response) => {
  const url = new URL(request.url, "http://127.0.0.1");
  const [status, body = "", headers] = answer(request.method, url, await buffer(request));
  response.writeHead(status, { "content-length": Buffer.byteLength(body), ...headers }).end(body);
});
await once(server.listen(0, "127.0.0.1").unref(), "listening");

export const IMAGES = `127.0.0.1:${(server.address() as AddressInfo).port}/app`;

/** The last part of the target's name. */
export const imageName = (tag: string) => `${IMAGES.replaceAll("/", "~").replace(":", "_")}@${tag}`;
export const isImage = (name: string) => name.includes("~app@");

/** The digest of each image that was pushed, by its manifest. */
export const pushed = new Map<string, string>();

export function emptyRegistry(): void {
  for (const map of [blobs, manifests, tags, pushed]) map.clear();
}

/** Gives the manifest, which is the target's content. Equal builds give equal manifests. */
export function pushImage(tag: string, build: string): string {
  const settings = JSON.stringify({ os: "linux", architecture: "amd64", build });
  blobs.set(digestOf(settings), Buffer.from(settings));
  const config = {
    mediaType: "application/vnd.oci.image.config.v1+json",
    digest: digestOf(settings),
    size: settings.length,
  };
  const manifest = JSON.stringify({ schemaVersion: 2, mediaType: MANIFEST, config, layers: [] });
  answerManifest("PUT", tag, Buffer.from(manifest));
  pushed.set(manifest, digestOf(manifest));
  return manifest;
}

/** How many of the two forms of signature it has: cosign's tag, and a bundle among its referrers. */
export function signaturesOf(digest: string): number {
  const { layers = [] } = parsed(manifests.get(tags.get(`${digest.replace(":", "-")}.sig`)));
  return Number(layers.length > 0) + Number(referrersOf(digest).length > 0);
}
