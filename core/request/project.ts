import { existsSync } from "node:fs";
import { join } from "node:path";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { releaseName } from "./sign-input.ts";

/** A request's own fields over those of the project that it names. `custom` is merged, and any other is replaced. */
export async function withProject(session: Session, asked: Input<"sign">): Promise<Input<"sign">> {
  if (!session.project) return asked;
  const { files, sbom, exclude, allow_secret, follow_links, custom, ...defaults } = session.project.input;
  // One part of a draft has only what it names. Any other release must be whole.
  const isPart = asked.draft && (asked.files || asked.images);
  const image = isPart || asked.images ? undefined : session.project.image;
  const input = {
    ...defaults,
    ...(!isPart && { files }),
    ...((image || asked.images) && { sbom }),
    ...((asked.files || (files && !isPart)) && { exclude, allow_secret, follow_links }),
    ...asked,
    ...(custom && { custom: { ...custom, ...asked.custom } }),
  };
  if (input.provenance) input.provenance_from ??= checkoutOf(input, session.host);
  if (!image) return input;
  const release = await releaseName(session, input);
  if (release) return { ...input, images: [`${image}:${release}`] };
  throw new TufsealError(
    "usage",
    "the project's image is found by its tag: give release or release_file (--release NAME)",
  );
}

/** The one whose tag Concourse's git resource wrote, or the working folder. GitHub names the commit itself. */
function checkoutOf({ release_file = "" }: Input<"sign">, { cwd, env }: Host): string | undefined {
  const here = !env.GITHUB_REPOSITORY && existsSync(join(cwd, ".git")) ? "." : undefined;
  return /^(.+)\/\.git\/ref$/.exec(release_file)?.[1] ?? here;
}
