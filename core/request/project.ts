import { TufsealError } from "../errors.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { releaseName } from "./sign-input.ts";

/** The checkout whose tag Concourse's git resource wrote to this file. */
const TAG_FILE = /^(.+)\/\.git\/ref$/;

/** A request's own fields over those of the project that it names. `custom` is merged, and any other is replaced. */
export async function withProject(session: Session, asked: Input<"sign">): Promise<Input<"sign">> {
  if (!session.project) return asked;
  const { input: defaults, image } = session.project;
  const input = { ...defaults, ...asked };
  // The project's choice among its files is no error in a part that signs only an image.
  if (!input.files)
    Object.assign(input, {
      exclude: asked.exclude,
      allow_secret: asked.allow_secret,
      follow_links: asked.follow_links,
    });
  if (defaults.custom) input.custom = { ...defaults.custom, ...asked.custom };
  if (input.provenance) input.provenance_from ??= TAG_FILE.exec(input.release_file ?? "")?.[1];
  if (!image || input.images) return input;
  const release = await releaseName(session, input);
  if (!release)
    throw new TufsealError(
      "usage",
      "the project's image is found by its tag: give release or release_file (--release NAME)",
    );
  return { ...input, images: [`${image}:${release}`] };
}
