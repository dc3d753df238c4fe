import { parseReference } from "../artifacts/images/reference.ts";
import { imageBaseName } from "../artifacts/images/target.ts";
import { quoteNames } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { promotionOf } from "../metadata/target-fields.ts";
import { revocationsIn, withRevocations } from "../releases/notices.ts";
import { namesRelease } from "../releases/project.ts";
import { isAboutFolder } from "../releases/removals.ts";
import type { Input } from "../schema/inputs.ts";
import { rolesInScope } from "../trust/listing.ts";
import type { Repository } from "../trust/repository.ts";
import { imagesUnder } from "./image-folders.ts";

/** `parseReference` reads a name without a tag as `latest`, as Docker does. */
export function hasTag(image: string): boolean {
  return /:[^/]*$/.test(image.replace(/@.*/, ""));
}

/** The tag of the one image of this name that a channel holds. Undefined where `latest` is meant, as in Docker. */
export async function channelTag(repository: Repository, text: string, { prefix, role }: Input<"resolve">) {
  if (!prefix || hasTag(text) || namesRelease(prefix)) return undefined;
  const image = parseReference(text);
  const { scope, images } = await imagesUnder(repository, prefix, imageBaseName({ ...image, tag: "*" }), role);
  const tagOf = ({ name }: { name: string }): string => name.slice(name.lastIndexOf("@") + 1);
  const held = images.filter(({ entry }) => promotionOf(entry));
  if (images.some((one) => tagOf(one) === "latest")) return undefined;
  if (new Set(held.map(({ entry }) => entry.hashes.sha256)).size > 1) {
    const tags = quoteNames(held.map(tagOf));
    throw new TufsealError(
      "usage",
      `${prefix} holds several images of ${image.repository}: add one of the tags ${tags}`,
    );
  }
  if (images.length > 0) return held[0] && tagOf(held[0]);
  const revoked = revocationsIn((await rolesInScope(repository, scope)).values(), scope).filter(
    (one) => !isAboutFolder(one),
  );
  throw withRevocations("not-found", `${prefix} holds no image of ${image.repository}`, revoked);
}
