import { posix } from "node:path";
import {
  has,
  levelsOf,
  prefixOf,
  type RoleFinder,
  roleFinder,
  tagsOf,
  type WrittenProject as Written,
  withDefaults,
  withName,
} from "../../core/index.ts";
import { type GitRepository, gitRepository, imageName } from "./addresses.ts";
import { type Channel, channelsOf } from "./channel.ts";
import { withCosign } from "./cosign.ts";
import type { Identity } from "./identity.ts";
import { type Part, partsOf, withPart } from "./matrix.ts";
import { namesOwnJob, type OwnJob, ownJobOf, platformsBeside, refuseBuildSettings } from "./own-job.ts";
import { type Revocation, revocationsOf } from "./revocation.ts";
import { type Signers, signersOf } from "./signers.ts";
import { githubHost, githubSlug, type Site } from "./site.ts";
import { checkText, type Place, type PlatformName, type Refuse, relativePath } from "./text.ts";

/** A project over the defaults, checked, with its role and its identities. */
export interface Project
  extends Signers,
    Pick<Written, "build" | "custom" | "replace" | "private" | "keep" | "keep_per" | "moving" | "provenance"> {
  name: string;
  /** The name of its pipeline and of its workflow. */
  pipeline: string;
  /** Those that run its generated jobs. */
  platforms: PlatformName[];
  ownJob?: OwnJob;
  source: GitRepository;
  /** A pattern for its git tags, which start with `tag_prefix`. */
  tags: string;
  tag_prefix?: string;
  checkout: { submodules: boolean; lfs: boolean; history: boolean };
  /** Those of all its parts. */
  files: string[];
  /** Which of the files that are found get signed, as `sign` takes it. Empty without files. */
  selection: Pick<Written, "exclude" | "allow_secret" | "follow_links">;
  parts: (Part & { files: string[]; sbom: string[] })[];
  channels: Channel[];
  revocations: Revocation[];
  image?: { repository: string; context: string; dockerfile: string };
  prefix: string;
  /** A pattern for all of its target names. */
  paths: string;
  role: string;
  concourse: NonNullable<Written["concourse"]>;
  github: NonNullable<Written["github"]>;
  /** Takes a place within the project, and points into `defaults` if the setting comes from there. */
  refuse: Refuse;
}

const OWN_VARIABLES = ["PROJECT", "RELEASE"];

export function projectsOf(site: Site): Project[] {
  const { projects = [], defaults = {} } = site.config.written;
  const findRole = roleFinder(site.layout);
  const names = new Set<string>();
  const identities = new Set<string>();
  return projects.map((written, index) => {
    const refuse: Refuse = (place, message) => {
      const inherited = !has(written, place) && has(defaults, place);
      if (inherited) return site.refuse(["defaults", ...place], `${message} (for the project "${written.name}")`);
      return site.refuse(["projects", index, ...place], message);
    };
    const { name } = written;
    if (!name) refuse(["name"], "is required");
    if (/[.-]$/.test(name)) refuse(["name"], "must not end in . or -, because it ends the name of a Vault role");
    if (names.has(name)) refuse(["name"], `is "${name}", as an earlier project's is`);
    names.add(name);
    const project = projectOf(site, name, withDefaults(defaults, written, refuse), findRole, refuse);
    if (project.ownJob) refuseBuildSettings(written, refuse);
    for (const { release, approvals } of [
      project,
      ...project.channels.flatMap((one) => [one, one.rollBack]),
      ...project.revocations,
    ]) {
      for (const identity of [release, ...approvals]) {
        if (identities.has(identity.name))
          refuse([], `would share the Vault role ${identity.name}: rename a project or a channel`);
        identities.add(identity.name);
      }
    }
    if (project.image) site.sourceOfImage.set(project.image.repository, githubSlug(site, project.source));
    return project;
  });
}

function projectOf(site: Site, name: string, written: Written, findRole: RoleFinder, refuse: Refuse): Project {
  // Scripts and the user's own steps are left exactly as they are.
  const { build, concourse = {}, github = {}, ...rest } = written;
  const settings = withName(rest, name);
  // Only a workflow is known by its repository. Any other job of a team's own checks out what it likes.
  const needsSource = settings.source || github.workflow || !namesOwnJob(written);
  const source = needsSource ? gitRepository(settings.source, ["source"], refuse) : site.repository;
  const ownJob = ownJobOf(site, withName(written, name), source, refuse);
  const platforms = ownJob
    ? platformsBeside(site, ownJob, settings.platforms)
    : platformsOf(site, settings.platforms, source, refuse);
  checkText({ ...settings, build, github: { runner: github.runner } }, [], platforms, refuse);

  const { tags, releases } = tagsOf(settings);
  const { tag_prefix, custom, replace, keep, provenance, exclude, allow_secret, follow_links } = settings;
  const { keep_per, moving } = settings;
  if (keep_per && !keep) refuse(["keep_per"], "needs keep, which says how many releases each line keeps");
  if (!/^[\w*@][\w.*/@-]*$/.test(tags)) refuse(["tags"], "may hold only letters, digits, * and . _ - / @");
  const parts = partsOf(build?.matrix, refuse).map((part) => {
    checkVariables(part.variables, ["build", "matrix"], refuse);
    const patterns = (key: "files" | "sbom") =>
      (settings[key] ?? []).map((file, index) => relativePath(withPart(file, part), [key, index], refuse));
    const sbom = patterns("sbom");
    // An SBOM is among the files, so it gets to the signing job as they do.
    return { ...part, sbom, files: [...new Set([...patterns("files"), ...sbom])] };
  });
  const files = [...new Set(parts.flatMap((part) => part.files))];
  if (build) checkBuild(build, parts, refuse);
  const image = imageOf(settings.image, refuse);
  if (settings.sbom?.length && !image)
    refuse(["sbom"], "needs image, which an SBOM describes: list it in files instead");
  if (settings.sbom?.length && !site.config.written.cosign_key?.some((key) => key.startsWith("vault:")))
    refuse(["sbom"], "needs a vault: key in cosign_key, with which it is attached to the image");
  if (files.length === 0 && !image && !ownJob) refuse(["files"], "is required, unless the project has an image");
  if (image && /[/@]/.test(releases))
    refuse(["tags"], "cannot hold / or @, because the tag is the image's too: move that part to tag_prefix");

  const prefix = checkedPrefix(prefixOf(settings, name), refuse);
  const folders = levelsOf(prefix, releases);
  const lastLevels = [...files.map((file) => posix.basename(file)), ...(image || files.length === 0 ? ["*"] : [])];
  const role = findRole(name, settings.role, { folders, files: lastLevels }, refuse);
  const owner = { name, folders, files: lastLevels, split_duties: settings.split_duties };
  const channels = channelsOf(site, settings.channels ?? [], owner, findRole, refuse);
  if (channels.length > 0 && platforms.length === 0)
    refuse(["channels"], "need jobs on Concourse or GitHub: add one to pipelines, or run tufseal promote yourself");
  const { release, approvals, published } = signersOf(site, { ...settings, name }, role, refuse);
  if (ownJob && approvals.length > 0 && concourse.auto_approve && platforms.includes("concourse")) {
    refuse(
      ["concourse", "auto_approve"],
      "would approve whatever waits, since the approval cannot tell which job made it: set it to false",
    );
  }
  const images = image ? [`${image.repository}=${role.name}`] : [];
  const signing = <T extends Identity>(identity: T): T => (image ? withCosign(site, identity, images) : identity);
  const paths = [...folders, "**"].join("/");
  // A promoted copy has no signature in the registry.
  const revocations = revocationsOf(site, { ...settings, name, paths, channels }, role, refuse).map((one) =>
    one.channel ? one : { ...one, release: signing(one.release), approvals: one.approvals.map(signing) },
  );
  return {
    ...{ name, platforms, source, tags, build, files, parts, image, prefix, custom, replace, keep, provenance },
    ...{ ownJob, tag_prefix, keep_per, moving, channels, revocations, paths, concourse, github, refuse },
    pipeline: `${site.prefix}-release-${name}`,
    selection: files.length > 0 ? { exclude, allow_secret, follow_links } : {},
    private: settings.private,
    checkout: { submodules: true, lfs: true, history: true, ...settings.checkout },
    role: role.name,
    release: signing(release),
    approvals: approvals.map(signing),
    published,
  };
}

function platformsOf(
  site: Site,
  wanted: PlatformName[] | undefined,
  source: GitRepository,
  refuse: Refuse,
): PlatformName[] {
  const absent = wanted?.find((platform) => !site.platforms.includes(platform));
  if (absent) refuse(["platforms"], `names ${absent}, but there is no pipelines.${absent}`);
  const possible = site.platforms.filter((platform) => platform !== "github" || githubSlug(site, source));
  if (site.platforms.length === 0)
    refuse(["identity"], "is required, since pipelines names no platform that could build");
  if (possible.length === 0 || wanted?.some((platform) => !possible.includes(platform))) {
    const host = githubHost(site.pipelines);
    refuse(["source"], `is not a repository on ${host}, so no workflow can build it: see pipelines.github.host`);
  }
  return possible.filter((platform) => wanted?.includes(platform) ?? true);
}

function checkBuild(build: NonNullable<Written["build"]>, parts: Part[], refuse: Refuse): void {
  if (!build.run) refuse(["build", "run"], "is required: the script that builds the release");
  for (const part of build.image || build.private_image ? parts : [])
    imageName(build.image && withPart(build.image, part), ["build", "image"], refuse);
  for (const key of ["env", "secrets"] as const) checkVariables(build[key] ?? {}, ["build", key], refuse);
}

function checkVariables(variables: Record<string, string>, within: Place, refuse: Refuse): void {
  for (const variable of Object.keys(variables)) {
    const place = [...within, variable];
    if (!/^[A-Za-z_]\w*$/.test(variable)) refuse(place, "must be a variable's name: letters, digits and _");
    if (OWN_VARIABLES.includes(variable.toUpperCase())) refuse(place, "is set by the pipeline: choose another name");
  }
}

function imageOf(image: Written["image"], refuse: Refuse): Project["image"] {
  if (!image) return undefined;
  const { repository, tag, digest } = imageName(image.repository, ["image", "repository"], refuse);
  if (tag || digest) refuse(["image", "repository"], "must have no tag: the release's name is the tag");
  const context = relativePath(image.context ?? ".", ["image", "context"], refuse);
  const dockerfile = image.dockerfile ?? posix.join(context, "Dockerfile");
  return { repository, context, dockerfile: relativePath(dockerfile, ["image", "dockerfile"], refuse) };
}

function checkedPrefix(written: string, refuse: Refuse): string {
  const prefix = relativePath(written, ["prefix"], refuse).replace(/\/+$/, "");
  if (/[*?[\]{}]/.test(prefix.replaceAll("{release}", ""))) {
    refuse(["prefix"], "may hold {name} and {release}, but no other braces, and none of * ? [ ]");
  }
  return prefix;
}
