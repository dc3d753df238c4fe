import { existsSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { TufsealError } from "../../errors.ts";
import { readTextFile } from "../../text-file.ts";
import { archiveLayout } from "./archive.ts";
import { folderLayout, imagesIn, type Layout, manifestIn } from "./layout.ts";
import type { Manifest } from "./manifest.ts";
import { parseReference, parseTagged, type Reference, type TaggedReference } from "./reference.ts";

const ANCHORED = /^(?:\.{1,2}(?:[\\/]|$)|[\\/]|[A-Za-z]:\\)/;
const ARCHIVE_OR_FOLDER = /^[^:@]*(?:\.tar|\.tar\.gz|\.tgz|\/)$/;
const ENDS_IN_TAG_OR_DIGEST = /:[^\\/]*$/;
const STARTS_WITH_HOST = /^(?:[^/]*[.:][^/]*|localhost)\//;

/** A tag to sign or check, and where its manifest is. */
export interface Image {
  name: TaggedReference;
  source: { manifest: Manifest; layout: Layout } | { registry: Reference };
}

/** Reads `NAME:TAG[@DIGEST]`, `PATH` or `PATH=NAME:TAG[@DIGEST]`. Contacts no registry. */
export async function locateImages(text: string, cwd: string): Promise<Image[]> {
  // Whoever can add a folder to the workspace must not be able to change what a full name means.
  const tagged = ENDS_IN_TAG_OR_DIGEST.test(text);
  const isOnDisk = !tagged && existsSync(resolve(cwd, text));
  const equals = isOnDisk ? -1 : text.lastIndexOf("=");
  if (equals < 0 && !ANCHORED.test(text) && !ARCHIVE_OR_FOLDER.test(text)) {
    if (!isOnDisk) {
      const name = parseTagged(text);
      return [{ name, source: { registry: name } }];
    }
    if (STARTS_WITH_HOST.test(text)) {
      throw new TufsealError("usage", `${text} is both a path and an image's name: write ./${text} or ${text}:latest`);
    }
  }
  const given = equals < 0 ? text : text.slice(0, equals);
  const path = resolve(cwd, given);
  const name = equals < 0 ? undefined : parseTagged(text.slice(equals + 1));
  if (!given || !existsSync(path)) throw new TufsealError("not-found", `there is no image at ${path}`);

  if (!statSync(path).isDirectory()) return fromLayout(await archiveLayout(path), name);
  if (existsSync(join(path, "repository")) && existsSync(join(path, "digest"))) return [await fromResource(path, name)];
  if (existsSync(join(path, "index.json"))) return fromLayout(folderLayout(path), name);
  throw new TufsealError(
    "usage",
    `${path} is neither an OCI layout nor a registry-image folder. For a registry's image of that name, add its tag`,
  );
}

async function fromLayout(layout: Layout, wanted: TaggedReference | undefined): Promise<Image[]> {
  const images: Image[] = [];
  for (const name of await imagesIn(layout, wanted)) {
    const manifest = await manifestIn(layout, name.sha256);
    if (!manifest)
      throw new TufsealError("not-found", `${layout.path} does not hold the manifest sha256:${name.sha256}`);
    images.push({ name, source: { manifest, layout } });
  }
  return images;
}

/** The folder that Concourse's registry-image resource writes. Its digest counts, wherever the tag points by now. */
async function fromResource(folder: string, wanted: TaggedReference | undefined): Promise<Image> {
  const read = async (file: string) => (await readTextFile(join(folder, file), `the image's ${file} file`)).trim();
  const [repository, digest] = await Promise.all([read("repository"), read("digest")]);
  const registry = parseReference(`${repository}@${digest}`);
  const sha256 = digest.slice("sha256:".length);
  if (wanted?.sha256 && wanted.sha256 !== sha256) {
    throw new TufsealError("mismatch", `${folder} holds the image ${digest}, not sha256:${wanted.sha256}`);
  }
  const name = { ...(wanted ?? parseTagged(`${repository}:${await read("tag")}`)), sha256 };
  const layout = folderLayout(join(folder, "oci"));
  const manifest = await manifestIn(layout, sha256);
  return { name, source: manifest ? { manifest, layout } : { registry } };
}
