import type { CommandInput } from "./inputs.ts";

/** A run from a tag names its release after the tag, where the step needs a name and gives none. */
export function withPushedTag(input: CommandInput<"sign">): CommandInput<"sign"> {
  const tag = /^refs\/tags\/(.+)/.exec(process.env.GITHUB_REF ?? "")?.[1];
  const needsName = input.project || input.tag_prefix || input.prefix?.includes("{release}");
  // Assets are named after their own release's tag.
  const hasName = input.release || input.release_file || input.assets;
  return tag && needsName && !hasName ? { ...input, release: tag } : input;
}
