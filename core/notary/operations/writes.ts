import type { Digest } from "../../artifacts/artifact.ts";
import { checkDigest, hashContents } from "../../artifacts/hash.ts";
import { fetchImages } from "../../artifacts/images/index.ts";
import { parseTagged, type Reference } from "../../artifacts/images/reference.ts";
import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { UNNAMED_RELEASE } from "../../releases/release.ts";
import { artifactsOf, releaseName } from "../../request/sign-input.ts";
import type { RevokeResult, SignResult, Target } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { covers, type Role } from "../collection.ts";
import { type NotaryChange, publishToNotary } from "../publish.ts";
import { DOCKER_ROLES, toTarget } from "../tags.ts";

export async function sign(session: Session, input: Input<"sign">): Promise<SignResult> {
  const { custom, replace, role } = input;
  // Notary signs custom data as the file spells it but verifies it unescaped, so it could never sign this role again.
  if (/[<>&\p{Cc}\u2028\u2029]/u.test(Object.entries(custom ?? {}).join())) {
    throw new TufsealError(
      "refused",
      "custom cannot hold <, >, & or a line break here: it would lock Notary's own client out",
    );
  }
  const { repository, digests } = await digestsOf(session, input);
  let targets: Target[] = [];
  const unseen = new Set<string>();
  const request = { repository, role, dryRun: input.dry_run };
  const result = await publishToNotary(session, request, ({ gun, roles, writable }) => {
    targets = [];
    unseen.clear();
    return [...digests].flatMap(([name, { sha256, length }]) => {
      const into = writable(name);
      const digestIn = (holder: Role | undefined) => holder && entryIn(holder, name)?.hashes.sha256;
      const rival = [...into, ...pulledFrom(roles, name)].find((one) => entryIn(one, name) && digestIn(one) !== sha256);
      if (rival && !replace) {
        const both = `${rival.name} has it as sha256:${digestIn(rival)}, and this is sha256:${sha256}`;
        throw new TufsealError("conflict", `${quoteName(name)} is already signed: ${both}. To move it, pass --replace`);
      }
      const [pulled] = pulledFrom(roles, name, into);
      if (!pulled || !(into.includes(pulled) || digestIn(pulled) === sha256)) unseen.add(name);
      const first = into.find((one) => one === pulled) ?? into[0];
      targets.push(toTarget(gun, name, { length, hashes: { sha256 }, custom }, first?.name ?? ""));

      const entry = { length, hashes: { sha256: Buffer.from(sha256, "hex").toString("base64") }, custom };
      const outdated = into.filter((one) => one.fault || digestIn(one) !== sha256);
      return outdated.map((one): NotaryChange => ({ kind: "put", role: one.name, name, entry }));
    });
  });
  for (const name of repository ? unseen : []) {
    session.host.emit({
      type: "warning",
      message: `Docker will not pull this ${name} until it is signed into targets/releases`,
    });
  }
  return { ...result, release: UNNAMED_RELEASE, targets };
}

export async function revoke(session: Session, input: Input<"revoke">): Promise<RevokeResult> {
  const images = (input.images ?? []).map(parseTagged);
  const names = [...new Set([...(input.targets ?? []), ...images.map(({ tag }) => tag)])];
  if (input.release || names.length === 0)
    throw new TufsealError("usage", "a Notary collection has no releases: name the tags");
  const request = { repository: repositoryOf(images, input.prefix), role: input.role, dryRun: input.dry_run };
  const result = await publishToNotary(session, request, ({ gun, roles, writable, replayed }) =>
    names.flatMap((name) => {
      const holders = writable(name).filter((one) => entryIn(one, name));
      const left = pulledFrom(
        roles.filter((one) => !holders.includes(one)),
        name,
      )[0];
      if (left && !input.role) {
        const advice = `Revoke it there first (--role ${left.name}), or name the one role to revoke it from`;
        throw new TufsealError("refused", `Docker would still find ${quoteName(name)} in ${left.name}. ${advice}`);
      }
      if (holders.length === 0 && !replayed) {
        throw new TufsealError(
          "not-found",
          `no role of ${gun} that the keys at hand can sign lists ${quoteName(name)}`,
        );
      }
      return holders.map((one): NotaryChange => ({ kind: "remove", role: one.name, name }));
    }),
  );
  return { ...result, revoked: names, problems: [] };
}

/** Files go by their names, and images by their tags. */
async function digestsOf(session: Session, input: Input<"sign">) {
  const digests = new Map<string, Digest>();
  if (input.files?.length || !input.images?.length) {
    const files = await artifactsOf(session, { ...input, images: [] }, await releaseName(session, input));
    for (const [at, digest] of (
      await hashContents(
        files.map(({ content }) => content),
        () => {},
      )
    ).entries()) {
      const file = files[at] as (typeof files)[number];
      checkDigest(file, digest);
      digests.set(file.name, digest);
    }
  }
  const images = await fetchImages(input.images ?? [], session);
  const repository = repositoryOf(
    images.map(({ name }) => name),
    input.prefix,
  );
  for (const { name, manifest } of images) {
    if (digests.has(name.tag)) throw new TufsealError("refused", `a file and an image would both be named ${name.tag}`);
    digests.set(name.tag, { sha256: manifest.sha256, length: manifest.bytes.length });
  }
  return { repository, digests };
}

function repositoryOf(images: Reference[], prefix: string | undefined): string | undefined {
  const [repository, other] = new Set(images.map((image) => image.repository));
  if (other)
    throw new TufsealError("usage", `a Notary collection is for one repository, not ${repository} and ${other}`);
  if (repository && prefix)
    throw new TufsealError("usage", "a Notary collection lists an image under its tag alone: drop the prefix");
  return repository;
}

function entryIn(role: Role, name: string) {
  return covers(role, name) && role.signatures?.met ? role.document?.body.targets.get(name) : undefined;
}

/** The role that Docker takes a tag from, if there is one, once the roles `gaining` it have it too. */
function pulledFrom(roles: Role[], name: string, gaining: Role[] = []): Role[] {
  const holds = (role: Role) => gaining.includes(role) || entryIn(role, name);
  return DOCKER_ROLES.flatMap((wanted) => roles.filter((role) => role.name === wanted && holds(role))).slice(0, 1);
}
