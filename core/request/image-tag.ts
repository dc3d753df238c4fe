import type { FindTag } from "../artifacts/images/check.ts";
import type { TaggedReference } from "../artifacts/images/reference.ts";
import { imageBaseName, imageTargetName } from "../artifacts/images/target.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { releasesAndDrafts } from "../metadata/target-fields.ts";
import { ranked } from "../releases/latest.ts";
import { isAboutBytes, requireReleased, revocationsIn, withRevocations } from "../releases/notices.ts";
import { folderOf, namesRelease, prefixFolder } from "../releases/project.ts";
import { isAboutFolder } from "../releases/removals.ts";
import { requireTarget } from "../releases/require-target.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { rolesInScope } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import type { Repository } from "../trust/repository.ts";
import { toTarget } from "../trust/target.ts";
import type { Accept } from "./accepting.ts";
import { imagesUnder } from "./image-folders.ts";

export function tagFinder(session: Session, input: Input<"verify">, accept: Accept, opened?: Repository): FindTag {
  return async (image) => {
    const repository = opened ?? (await openRepository(session));
    const found = await accept(repository, [await findTag(repository, image, input)]);
    if (image.sha256 && image.sha256 !== found.entry.hashes.sha256)
      await refuseRevoked(repository, image, found, input);
    return toTarget(found);
  };
}

/** With `{release}` in the prefix: the tag in the release of its name, or else in the latest release that has it. */
async function findTag(repository: Repository, image: TaggedReference, input: Input<"verify">): Promise<Found> {
  const { prefix, role: roles, drafts } = input;
  const tag = `${image.repository}:${image.tag}`;
  const project = prefixFolder(prefix);
  const name = imageTargetName(image, folderOf({ project, name: image.tag }));
  const named = await requireTarget(repository, name, roles).catch((error: unknown) => {
    if (!hasCode(error, "not-found")) throw error;
    if (error.revoked) throw new TufsealError("not-found", `${tag} is not released: ${error.message}`, error.revoked);
  });
  if (named) return named;
  if (namesRelease(project)) {
    const { scope, images } = await imagesUnder(repository, prefix, imageBaseName(image), roles);
    const latest = latestOf(await requireReleased(repository, images, drafts));
    if (latest) return latest;
    const revoked = revocationsIn((await rolesInScope(repository, scope)).values(), scope).filter(
      (one) => !isAboutFolder(one),
    );
    if (revoked.length > 0) throw withRevocations("not-found", `${tag} is not released`, revoked);
  }
  const advice = `there is no target ${imageTargetName(image, prefix)}. If it was signed under a prefix, give that prefix`;
  throw new TufsealError("not-found", `${tag} is not signed: ${advice}`);
}

function latestOf(images: readonly Found[]): Found | undefined {
  const releases = images
    .flatMap((found) => releasesAndDrafts(found.entry).map(({ name, order }) => ({ found, release: name, at: order })))
    .sort((a, b) => a.at - b.at)
    .map((one) => ({ ...one, projects: [""] }));
  return ranked(releases, { order: "version" }).at(-1)?.found ?? images.at(-1);
}

/** The tag is signed with another digest. The one that was given may be what the tag had before it was revoked. */
async function refuseRevoked(repository: Repository, image: TaggedReference, found: Found, input: Input<"verify">) {
  const scope = { paths: [found.name], roles: input.role };
  const roles = await rolesInScope(repository, scope);
  const revoked = revocationsIn(roles.values(), scope).filter(isAboutBytes(image.sha256 ?? ""));
  const problem = `${image.repository}:${image.tag} is signed as sha256:${found.entry.hashes.sha256}, not sha256:${image.sha256}`;
  if (revoked.length > 0) throw withRevocations("mismatch", problem, revoked);
}
