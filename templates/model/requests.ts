import type { Input } from "../../core/index.ts";
import { unlessEmpty } from "./access.ts";
import type { Channel } from "./channel.ts";
import type { Request } from "./job.ts";
import type { Project } from "./project.ts";
import type { Site } from "./site.ts";

/** `built` is where the platform has put the files and the image, and how it names the release. */
export function signRequest(
  { selection, prefix, role, custom, replace, moving, keep, keep_per, provenance }: Project,
  built: Pick<Input<"sign">, "files" | "images" | "release" | "release_file">,
): Request<"sign"> {
  const { files, images, ...release } = built;
  return {
    command: "sign",
    files: files?.length ? files : undefined,
    ...selection,
    ...{ images, prefix, role, ...release, custom: unlessEmpty(custom), replace, moving, keep, keep_per, provenance },
  };
}

export function promoteRequest({ paths }: Project, { to, role, semver }: Channel): Request<"promote"> {
  return { command: "promote", paths: [paths], to, role, semver };
}

export function applyRequest({ pipelines }: Site): Request<"apply"> {
  return { command: "apply", from_commit: true, rewritten_from: pipelines.rewritten_from };
}
