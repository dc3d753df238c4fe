import { isObject, type JsonObject } from "../../json.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import type { Target } from "../../results.ts";
import { targetName } from "../names.ts";
import { parseReference, type TaggedReference } from "./reference.ts";

/**
 * A tag's target name, before any prefix: `ghcr.io~example~app@v1`. One segment, because tough cannot fetch a
 * nested name; no `:`, which Windows and URL parsers trip over. No image's name holds `~` or `@`, so none collide.
 */
export function imageBaseName({ repository, tag }: TaggedReference): string {
  return `${repository.replaceAll("/", "~").replaceAll(":", "_").replace(/[[\]]/g, "=")}@${tag}`;
}

export function imageTargetName(name: TaggedReference, prefix: string | undefined): string {
  return targetName(prefix, imageBaseName(name));
}

/** What a target's `custom` says of the image it stands for. */
export function imageCustom({ repository, tag }: TaggedReference, mediaType?: string): JsonObject {
  return { image: { repository, tag, ...(mediaType && { media_type: mediaType }) } };
}

/** The repository that a target's name stands for, if it is an image's. */
export function repositoryNamedBy(target: string): string | undefined {
  const [, host, path, tag] = /(?:^|\/)([^/~]+)~([^/@]+)@([^/]+)$/.exec(target) ?? [];
  if (!host || !path) return undefined;
  const repository = `${host.replaceAll("_", ":").replace(/^=(.*)=/, "[$1]")}/${path.replaceAll("~", "/")}`;
  return isCanonical(repository, tag ?? "") ? repository : undefined;
}

function isCanonical(repository: string, tag: string): boolean {
  try {
    return parseReference(`${repository}:${tag}`).repository === repository;
  } catch {
    return false;
  }
}

export function isImage({ name, entry }: { name: string; entry: TargetEntry }): boolean {
  const custom = isObject(entry.custom) ? entry.custom : undefined;
  return imageReference({ name, hashes: entry.hashes, custom }) !== undefined;
}

/** `name@sha256:…` for a target that is an image; undefined for any other. */
export function imageReference({
  name,
  hashes,
  custom,
}: Pick<Target, "name" | "hashes" | "custom">): string | undefined {
  const image = custom?.image;
  if (!isObject(image) || !/^[0-9a-f]{64}$/.test(hashes.sha256 ?? "")) return undefined;
  const { repository, tag } = image;
  if (typeof repository !== "string" || typeof tag !== "string") return undefined;
  // The result goes into deployments, and delegations bound a target's name but not its `custom`.
  if (!isCanonical(repository, tag)) return undefined;
  const isNotaryTag = name === tag;
  if (!isNotaryTag && name.split("/").at(-1) !== imageBaseName({ repository, tag })) return undefined;
  return `${repository}@sha256:${hashes.sha256}`;
}
