import { parseReference, type Reference } from "../artifacts/images/reference.ts";
import { imageBaseName, imageReference, imageTargetName } from "../artifacts/images/target.ts";
import { TufsealError } from "../errors.ts";
import { isAboutBytes, revocationsIn, withRevocations } from "../releases/notices.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { rolesInScope } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { toTarget } from "../trust/target.ts";
import { imagesUnder } from "./image-folders.ts";
import { havePlatform } from "./image-platforms.ts";
import { PassingOver } from "./passing-over.ts";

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
  mirror?: string,
): Promise<Found[]> {
  const wanted = `${image.repository}@sha256:${image.sha256}`;
  const folder = prefix ?? (roles?.length ? "**" : undefined);
  const base = imageBaseName({ ...image, tag: "*" });
  const search = new PassingOver(repository);
  const { scope, images: tags } = await imagesUnder(search, folder, base, roles);
  const exact = tags.filter((found) => imageReference(toTarget(found)) === wanted);
  const holders =
    exact.length > 0 ? [] : await havePlatform(session, repository, tags.map(toTarget), image.sha256 ?? "", mirror);
  const found = [...exact, ...tags.filter((_, at) => holders[at])];
  if (found.length > 0) return search.standing(found, roles, "");
  const revoked = revocationsIn((await rolesInScope(search, scope)).values(), scope).filter(
    isAboutBytes(image.sha256 ?? ""),
  );
  if (revoked.length > 0) throw withRevocations("not-found", `${wanted} is not released`, revoked);
  if (search.fault) throw search.fault;
  const pattern = imageTargetName({ ...image, tag: "*" }, folder?.replaceAll("{release}", "*"));
  const advice = "If it was signed under a prefix, give that prefix, such as app/{release}, or the role";
  throw new TufsealError("not-found", `${wanted} is not released: no target ${pattern} has that digest. ${advice}`);
}
