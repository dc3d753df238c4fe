import { type FindTag, resolveImage, verifyImage } from "../../artifacts/images/check.ts";
import { parseTagged } from "../../artifacts/images/reference.ts";
import { quoteName } from "../../artifacts/names.ts";
import { pathMatcher } from "../../artifacts/patterns.ts";
import { TufsealError } from "../../errors.ts";
import { formatTime } from "../../metadata/documents.ts";
import { failingMargin } from "../../metadata/lifetime.ts";
import { UNNAMED_RELEASE } from "../../releases/release.ts";
import { releaseDigest } from "../../releases/signed-versions.ts";
import { subjectOf, verifyEach } from "../../request/verify-input.ts";
import type * as results from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { expiryTime } from "../../trust/as-of.ts";
import { checkFile } from "../../trust/download.ts";
import { withCollection } from "../open.ts";
import { stateOf, statusRows, usualLifetime } from "../status.ts";
import { listTags, RELEASES, searchOrder } from "../tags.ts";

export async function list(session: Session, input: Input<"list">): Promise<results.ListResult> {
  if (input.release && input.release !== UNNAMED_RELEASE)
    throw new TufsealError("usage", "a Notary collection has no releases");
  return { targets: await search(session, input, { everyRole: true }) };
}

export async function resolve(session: Session, input: Input<"resolve">): Promise<results.VerifyResult> {
  if (!input.image) throw new TufsealError("usage", "name the image to resolve");
  return resolveImage(parseTagged(input.image), tagFinder(session, input));
}

export async function verify(session: Session, input: Input<"verify">): Promise<results.VerifyResult> {
  const subject = await subjectOf(input, session.host);
  if ("image" in subject && input.as)
    throw new TufsealError("unsupported", "a Notary collection is found by its image's own name: drop as (--as)");
  if ("image" in subject) return verifyImage(subject.image, session, tagFinder(session, input));
  const { targets } = await list(session, { role: input.role });
  return verifyEach(subject.files, async ({ path, name }) => {
    const target = targets.find((one) => one.name === name);
    if (!target) throw new TufsealError("not-found", `${quoteName(name)} is not signed in this collection`);
    await checkFile(path, { length: target.length, hashes: target.hashes }, session.host.signal);
    return target;
  });
}

export function status(session: Session, { fail_within: within }: Input<"status">): Promise<results.StatusResult> {
  const now = expiryTime(session.host);
  const horizonOf = (role: string) => now.getTime() + failingMargin(within ?? "0s", usualLifetime(role)) * 1000;
  return withCollection(session, { acceptExpired: true }, async (collection) => {
    const delegated = await collection.roles();
    const roles = statusRows(collection, delegated, now);
    const problems = new Set([...collection.top, ...delegated].flatMap(({ fault }) => fault?.message ?? []));
    for (const { role, expires, expired } of roles) {
      if (expires && !expired && Date.parse(expires) <= horizonOf(role))
        problems.add(
          `role ${role} expires at ${expires}, within ${within === "auto" ? "a tenth of its lifetime" : within}`,
        );
    }
    return {
      store: session.settings.store ?? "",
      checkedAt: formatTime(now),
      roles,
      pending: [],
      problems: [...problems],
    };
  });
}

export function state(session: Session): Promise<results.State> {
  return withCollection(session, {}, async (collection) => stateOf(collection));
}

export async function releases(session: Session, { paths, role }: Input<"releases">): Promise<results.ReleasesResult> {
  const targets = await search(session, { paths, role });
  return { releases: targets.length > 0 ? [versionOf(targets)] : [] };
}

/** A collection holds no content, so there is nothing to download. */
export async function get(session: Session, input: Input<"get">): Promise<results.GetResult> {
  if (!input.digest)
    throw new TufsealError("unsupported", "a Notary collection holds no files: use list, resolve or verify");
  const targets = await search(session, input);
  const release = versionOf(targets);
  if (release.digest !== input.digest) {
    throw new TufsealError(
      "not-found",
      "the collection's tags have changed since that version, and Notary keeps no history",
    );
  }
  const matches = input.globs?.length ? pathMatcher(input.globs) : () => true;
  return {
    release,
    files: targets.filter(({ name }) => matches(name)).map((target) => ({ target, name: target.name })),
  };
}

/** Unless roles are named or `everyRole` is set, only the tags that Docker would pull. */
function search(session: Session, { paths, role }: Input<"list">, how: { everyRole?: true; repository?: string } = {}) {
  const matches = paths?.length ? pathMatcher(paths) : () => true;
  const warn = (message: string) => session.host.emit({ type: "warning", message });
  const wanted = (name: string) => Boolean(how.everyRole || role?.length) || name === RELEASES;
  return withCollection(session, how, async (collection) => {
    const roles = await searchOrder(collection, role, warn, wanted);
    return listTags(collection.gun, roles).filter(({ name }) => matches(name));
  });
}

function versionOf(targets: results.Target[]): results.ReleaseVersion {
  return {
    release: UNNAMED_RELEASE,
    digest: releaseDigest(targets.map(({ name, length, hashes }) => ({ name, entry: { length, hashes } }))),
  };
}

function tagFinder(session: Session, { prefix, role }: Input<"resolve">): FindTag {
  if (prefix)
    throw new TufsealError("usage", "a Notary collection lists an image under its tag alone: drop the prefix");
  return async ({ repository, tag }) => {
    const found = (await search(session, { role }, { repository })).find(({ name }) => name === tag);
    if (found) return found;
    const where = role?.join(" or ") || "targets/releases or targets";
    throw new TufsealError("not-found", `${repository}:${tag} is not signed in ${where}`);
  };
}
