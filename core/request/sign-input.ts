import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Artifact } from "../artifacts/artifact.ts";
import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { EngineEvent, Host } from "../host.ts";
import { LIMITS } from "../limits.ts";
import { TARGET_FIELD } from "../metadata/target-fields.ts";
import { versionIn } from "../releases/versions.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { readTextFile } from "../text-file.ts";
import { ownKeyGuard } from "./own-keys.ts";

export async function releaseName(
  { host }: Session,
  input: Pick<Input<"sign">, "release" | "release_file" | "tag_prefix">,
): Promise<string | undefined> {
  const { release, release_file: file } = input;
  if (release && file) throw new TufsealError("usage", "give release or release_file, not both");
  if (file) host.beforeRead?.(resolve(host.cwd, file));
  const given = (file ? await readTextFile(resolve(host.cwd, file), "the release file") : release)?.trim();
  if (given === undefined) return undefined;
  const name = withoutTagPrefix(given, input.tag_prefix, host);
  if (name === "" || name.length > LIMITS.releaseNameLength || /[\p{Cc}\p{Cs}]/u.test(name)) {
    const rule = `one line of 1 to ${LIMITS.releaseNameLength} characters`;
    throw new TufsealError("refused", `${file ?? "release"} must give the release's name: ${rule}`);
  }
  return name.normalize("NFC");
}

/** A person may give the release's own name. Another project's tag must not become a release of this one. */
function withoutTagPrefix(given: string, prefix: string | undefined, { inherited }: Host): string {
  if (!prefix) return given;
  if (given.startsWith(prefix)) return given.slice(prefix.length);
  if (!inherited?.includes("release") && !given.includes("/") && !versionIn(given)?.prefix) return given;
  const advice = "run this job only for the project's own tags";
  throw new TufsealError("refused", `the tag ${quoteName(given)} does not start with ${quoteName(prefix)}: ${advice}`);
}

/** The files and images to sign, each with its name and the fields to record. */
export async function artifactsOf(
  session: Session,
  input: Input<"sign">,
  release: string | undefined,
): Promise<Artifact[]> {
  const { host, settings } = session;
  const { files = [], images = [] } = input;
  if (files.length + images.length === 0) {
    const advice = input.checksums
      ? "give the folder that holds the listed files, and sign only what is listed (--only-listed)"
      : "give files, or images (--image)";
    throw new TufsealError("usage", `there is nothing to sign: ${advice}`);
  }
  if (input.prefix?.includes("{release}") && release === undefined) {
    throw new TufsealError("usage", "the prefix holds {release}: give release or release_file (--release NAME)");
  }
  const stray = input.prefix?.match(/\{(?!release\})\w+\}/)?.[0];
  if (stray) throw new TufsealError("usage", `the prefix holds ${stray}, but only {release} is filled in`);
  if (input.custom && Object.hasOwn(input.custom, TARGET_FIELD)) {
    throw new TufsealError("usage", `custom.${TARGET_FIELD} is tufseal's own: choose another field name`);
  }
  const prefix = input.prefix?.replaceAll("{release}", () => release ?? "");
  let artifacts = files.length > 0 ? await filesOf(session, input, prefix) : [];
  if (images.length > 0) {
    const { findImages } = await import("../artifacts/images/index.ts");
    artifacts = artifacts.concat(await findImages(images, { prefix, settings, host }));
  }
  if (input.sbom?.length) {
    const { withSboms } = await import("./sbom-input.ts");
    const { sbom, allow_secret, follow_links } = input;
    artifacts = await withSboms(artifacts, await filesOf(session, { files: sbom, allow_secret, follow_links }, prefix));
  }
  const names = new Set<string>();
  for (const { name } of artifacts) {
    if (names.has(name)) throw new TufsealError("refused", `two artifacts would be named ${quoteName(name)}`);
    names.add(name);
  }
  // tough normalises every string to NFC before it verifies.
  const custom = Object.fromEntries(
    Object.entries(input.custom ?? {}).map((pair) => pair.map((text) => text.normalize("NFC"))),
  );
  return input.custom
    ? artifacts.map((artifact) => ({ ...artifact, custom: { ...custom, ...artifact.custom } }))
    : artifacts;
}

async function filesOf(session: Session, input: Input<"sign">, prefix: string | undefined): Promise<Artifact[]> {
  const { host } = session;
  const { files = [], exclude, allow_secret: allowSecret, follow_links: followLinks } = input;
  const { findFiles } = await import("../artifacts/find.ts");
  const refuseOwnKey = ownKeyGuard(session);
  const beforeRead = (file: string, size: number) => {
    host.beforeRead?.(file);
    refuseOwnKey(file, size);
  };
  const lists = input.checksums && (await listsAt(input.checksums, host));
  const checksums = lists ? { lists, onlyListed: input.only_listed, isPart: input.draft } : undefined;
  const emit = (event: EngineEvent) => host.emit(event);
  return findFiles(files, { cwd: host.cwd, prefix, exclude, allowSecret, followLinks, checksums, emit, beforeRead });
}

async function listsAt(given: string, host: Host): Promise<string[]> {
  const { listFiles } = await import("../artifacts/find.ts");
  const path = resolve(host.cwd, given);
  const isPattern = /[*?[{]/.test(given) && !existsSync(path);
  const lists = isPattern ? (await listFiles([given], { cwd: host.cwd })).map(({ file }) => file) : [path];
  for (const list of lists) host.beforeRead?.(list);
  return lists;
}
