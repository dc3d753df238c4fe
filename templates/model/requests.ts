import type { Input } from "../../core/index.ts";
import { unlessEmpty } from "./access.ts";
import type { Channel } from "./channel.ts";
import type { Request } from "./job.ts";
import type { Part } from "./matrix.ts";
import type { Project } from "./project.ts";
import type { Site } from "./site.ts";

/** `folderOf` says where the platform has put a part's files. `built` is its image, and how it names the release. */
export function signRequest(
  { parts, selection, prefix, role, custom, replace, moving, keep, keep_per, provenance }: Project,
  folderOf: (part: Part) => string,
  built: Pick<Input<"sign">, "images" | "release" | "release_file">,
): Request<"sign"> {
  const { images, ...release } = built;
  const pathsOf = (key: "files" | "sbom") => {
    const paths = parts.flatMap((part) => part[key].map((file) => `${folderOf(part)}/${file}`));
    return paths.length > 0 ? paths : undefined;
  };
  return {
    command: "sign",
    files: pathsOf("files"),
    sbom: pathsOf("sbom"),
    ...selection,
    ...{ images, prefix, role, ...release, custom: unlessEmpty(custom), replace, moving, keep, keep_per, provenance },
  };
}

export function promoteRequest({ paths }: Project, channel: Channel): Request<"promote"> {
  const { to, role, semver, strip_version, installer, url } = channel;
  return { command: "promote", paths: [paths], to, role, semver, strip_version, installer, url };
}

export function applyRequest({ pipelines }: Site): Request<"apply"> {
  return { command: "apply", from_commit: true, rewritten_from: pipelines.rewritten_from };
}
