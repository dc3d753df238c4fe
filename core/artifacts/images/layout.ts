import { createHash } from "node:crypto";
import { createReadStream, type Stats } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import { isObject, type Json } from "../../json.ts";
import { LIMITS } from "../../limits.ts";
import { sha256 } from "../../metadata/canonical.ts";
import { looseJson, type Manifest, readManifest } from "./manifest.ts";
import { isSameTag, parseTagged, type TaggedReference } from "./reference.ts";

/** An OCI image layout, in a folder or an archive. */
export interface Layout {
  path: string;
  read(file: string): Promise<Buffer | undefined>;
  /** Whether a blob has the bytes that its name says. Undefined if it is absent. */
  isIntact(digest: string): Promise<boolean | undefined>;
}

interface Entry {
  sha256: string;
  /** The name that the entry gives itself, if it is a whole one. */
  name?: TaggedReference;
  /** Its `ref.name`, which is often just a tag. */
  label?: string;
}

export function folderLayout(path: string): Layout {
  async function ifPresent<T>(name: string, use: (file: string, found: Stats) => Promise<T>): Promise<T | undefined> {
    const file = join(path, name);
    try {
      return await use(file, await stat(file));
    } catch (error) {
      if (systemCode(error) === "ENOENT" || systemCode(error) === "ENOTDIR") return undefined;
      throw error instanceof TufsealError
        ? error
        : new TufsealError("store", `cannot read ${file}: ${messageOf(error)}`);
    }
  }
  return {
    path,
    read: (name) =>
      ifPresent(name, async (file, found) => {
        if (found.size > LIMITS.manifestBytes) throw overManifestLimit(name, path);
        return found.isFile() ? readFile(file) : undefined;
      }),
    isIntact: (digest) =>
      ifPresent(`blobs/sha256/${digest}`, async (file, found) => {
        if (!found.isFile()) return false;
        const hash = createHash("sha256");
        for await (const chunk of createReadStream(file, { highWaterMark: 1024 * 1024 })) hash.update(chunk);
        return hash.digest("hex") === digest;
      }),
  };
}

export function overManifestLimit(name: string, path: string): TufsealError {
  return new TufsealError(
    "limit",
    `${name} in ${path} is over the limit of ${LIMITS.manifestBytes} bytes for a manifest`,
  );
}

/** The image that `name` picks, or without one, every image that the layout names; each with its digest. */
export async function imagesIn(layout: Layout, name?: TaggedReference): Promise<Required<TaggedReference>[]> {
  const entries = await entriesOf(layout);
  if (name) return [{ ...name, sha256: name.sha256 ?? pick(entries, name, layout.path) }];
  const named = entries.flatMap(({ name, sha256 }) => (name ? [{ ...name, sha256 }] : []));
  if (named.length > 0) return named;
  throw new TufsealError("usage", `${layout.path} does not name its image: write PATH=REGISTRY/NAME:TAG`);
}

export async function manifestIn(layout: Layout, digest: string): Promise<Manifest | undefined> {
  const blob = await layout.read(`blobs/sha256/${digest}`);
  if (blob) return readManifest(blob, layout.path, digest);
  // Some tools write a multi-platform image's own index as index.json.
  const index = await layout.read("index.json");
  return index && sha256(index) === digest ? readManifest(index, layout.path) : undefined;
}

/** A manifest can lie in a layout whose index gives other tools another image under that name. */
export async function requireListed(layout: Layout, name: TaggedReference, digest: string): Promise<void> {
  if (sha256((await layout.read("index.json")) ?? "") === digest) return;
  const entries = await entriesOf(layout);
  const isIt = (entry: Entry) => entry.sha256 === digest;
  if (entries.some(isIt) && namedBy(entries, name).every(isIt)) return;
  const tag = `${name.repository}:${name.tag}`;
  throw new TufsealError("mismatch", `index.json in ${layout.path} does not list sha256:${digest} as ${tag}`);
}

function namedBy(entries: Entry[], wanted: TaggedReference): Entry[] {
  const exact = entries.filter(({ name }) => isSameTag(name, wanted));
  return exact.length > 0 ? exact : entries.filter(({ name, label }) => (name?.tag ?? label) === wanted.tag);
}

function pick(entries: Entry[], name: TaggedReference, path: string): string {
  const named = namedBy(entries, name);
  const candidates = named.length > 0 ? named : entries;
  const [digest, ...others] = new Set(candidates.map((entry) => entry.sha256));
  if (digest && others.length === 0) return digest;
  const choices = candidates.slice(0, 10).map((entry) => `sha256:${entry.sha256}`);
  throw new TufsealError("usage", `${path} holds several images: add @ and one of ${choices.join(", ")} to the name`);
}

async function entriesOf(layout: Layout): Promise<Entry[]> {
  const index = await layout.read("index.json");
  if (!index && (await layout.read("manifest.json"))) {
    const fix = "push it, and give the registry's reference";
    throw new TufsealError("unsupported", `${layout.path} is in docker save's old format, which has no digest: ${fix}`);
  }
  const manifests = index && looseJson(index)?.manifests;
  if (!Array.isArray(manifests) || manifests.length === 0) {
    throw new TufsealError(
      "malformed",
      `${layout.path} is not an OCI layout: it has no index.json that lists an image`,
    );
  }
  return manifests.map((manifest) => {
    const { digest, annotations } = isObject(manifest) ? manifest : ({} as Record<string, Json>);
    if (typeof digest !== "string" || !/^sha256:[0-9a-f]{64}$/.test(digest)) {
      throw new TufsealError("malformed", `index.json in ${layout.path} lists an image without a SHA-256 digest`);
    }
    const notes = isObject(annotations) ? annotations : {};
    const label = notes["org.opencontainers.image.ref.name"];
    const name = wholeName(notes["io.containerd.image.name"]) ?? wholeName(label);
    return { sha256: digest.slice(7), name, label: typeof label === "string" ? label : undefined };
  });
}

export function wholeName(text: Json | undefined): TaggedReference | undefined {
  try {
    return typeof text === "string" && /:[^/]+$/.test(text) ? parseTagged(text) : undefined;
  } catch {
    return undefined;
  }
}
