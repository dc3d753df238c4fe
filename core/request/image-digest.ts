import { parseReference, type Reference } from "../artifacts/images/reference.ts";
import { imageReference, imageTargetName } from "../artifacts/images/target.ts";
import { TufsealError } from "../errors.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { listTargets } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { toTarget } from "../trust/target.ts";
import { havePlatform } from "./image-platforms.ts";

/** `NAME@sha256:…` with no tag. Undefined for any other way to name an image. */
export function digestAlone(image: string): Reference | undefined {
  if (image.includes("=") || !/^[^@]*@sha256:[^/\\]*$/.test(image)) return undefined;
  const reference = parseReference(image);
  return reference.tag ? undefined : reference;
}

/** The tags under which a digest is released, itself or as a platform. As for a tag, no other team's prefix is searched. */
export async function requireDigest(
  session: Session,
  repository: Repository,
  image: Reference,
  { prefix, role: roles }: Input<"verify">,
): Promise<[Found, ...Found[]]> {
  const wanted = `${image.repository}@sha256:${image.sha256}`;
  const folder = prefix?.replaceAll("{release}", "*") ?? (roles?.length ? "**" : undefined);
  const pattern = imageTargetName({ ...image, tag: "*" }, folder);
  const tags = await listTargets(repository, { paths: [pattern], roles });
  const exact = tags.filter((found) => imageReference(toTarget(found)) === wanted);
  const holders =
    exact.length > 0 ? [] : await havePlatform(session, repository, tags.map(toTarget), image.sha256 ?? "");
  const [first, ...others] = [...exact, ...tags.filter((_, at) => holders[at])];
  if (first) return [first, ...others];
  const advice = "If it was signed under a prefix, give that prefix, such as app/{release}, or the role";
  throw new TufsealError("not-found", `${wanted} is not released: no target ${pattern} has that digest. ${advice}`);
}
