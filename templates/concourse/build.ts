import { posix } from "node:path";
import { unlessEmpty } from "../model/access.ts";
import { imageName } from "../model/addresses.ts";
import { nameFor, type Part, withPart } from "../model/matrix.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { gitSource, imageResource, pullAccess, registryAccess, taskImage } from "./parts.ts";
import { releaseFile, releaseInput, STARTED, tagGuard } from "./tags.ts";

const BUILD_IMAGE = "build-image";

export function buildResources(site: Site, project: Project): (Fields | undefined)[] {
  // By default the git resource reports only the newest tag of those pushed since its last check.
  const source = { ...gitSource(site, project.source, project.private), tag_filter: project.tags, version_depth: 100 };
  return [
    { name: "source", type: "git", icon: "git", source },
    buildImageResource(site, project),
    project.image && pushedImage(site, project.image.repository),
    STARTED,
  ];
}

/**
 * Concourse checks a pinned resource only while its history is empty. So a pinned image is the task's own, and is a
 * resource too only for the user's steps, under a name that changes with the digest.
 */
function buildImageResource(site: Site, project: Project): Fields | undefined {
  const { build, concourse, refuse } = project;
  if (!build || hasImagePerPart(project)) return undefined;
  const image = imageName(build.image, ["build", "image"], refuse);
  if (image.digest && !JSON.stringify([concourse.before_build, concourse.after_build]).includes(BUILD_IMAGE)) return;
  const name = image.digest ? `${BUILD_IMAGE}-${image.digest.slice(-12)}` : BUILD_IMAGE;
  return imageResource(name, image, pullAccess(site, build.private_image));
}

function pushedImage(site: Site, repository: string): Fields {
  const { ca_cert, plain_http: insecure, ...logIn } = registryAccess(site, repository);
  const source = { repository, ...logIn, ca_certs: ca_cert && [ca_cert], insecure };
  return { name: "image", type: "registry-image", icon: "docker", check_every: "never", source };
}

export function buildSteps(site: Site, project: Project): Fields[] {
  const { build, image, concourse } = project;
  const resource = buildImageResource(site, project)?.name;
  const tasks = build ? project.parts.map((part) => buildTask(site, project, build, part)) : [];
  const gets = [
    { get: "source", trigger: true, version: "every", params: checkoutParams(project) },
    ...(resource ? [{ get: BUILD_IMAGE, resource: resource === BUILD_IMAGE ? undefined : resource }] : []),
    { get: STARTED.name },
  ];
  return [
    { in_parallel: gets },
    tagGuard(site, project),
    ...(concourse.before_build ?? []),
    ...(tasks.length > 1 ? [{ in_parallel: { fail_fast: true, steps: tasks } }] : tasks),
    ...(concourse.after_build ?? []),
    ...(image ? imageSteps(site, project, image) : []),
  ];
}

function checkoutParams({ checkout: { submodules, lfs, history } }: Project): Fields | undefined {
  return unlessEmpty({
    submodules: submodules ? undefined : "none",
    disable_git_lfs: lfs ? undefined : true,
    depth: history ? undefined : 1,
  });
}

function hasImagePerPart({ build, parts }: Project): boolean {
  return parts.some((part) => build?.image && withPart(build.image, part) !== build.image);
}

/** The changed checkout becomes `build`, so that the script cannot change the release's name in `source`. */
function buildTask(site: Site, project: Project, build: NonNullable<Project["build"]>, part: Part): Fields {
  const { name, tag_prefix, refuse } = project;
  const { run, env, secrets = {} } = build;
  const image = imageName(build.image && withPart(build.image, part), ["build", "image"], refuse);
  const isOwn = image.digest !== undefined || hasImagePerPart(project);
  const filled = Object.entries(secrets).map(([variable, secret]) => {
    if (!/^\w[\w./:-]*$/.test(secret)) refuse(["build", "secrets", variable], "must be a secret's name alone");
    return [variable, `((${secret}))`];
  });
  const script = `RELEASE=$(cat .git/ref); ${tag_prefix ? `RELEASE=\${RELEASE#${tag_prefix}}; ` : ""}export RELEASE\n${run}`;
  return {
    task: nameFor("build", part),
    image: isOwn ? undefined : BUILD_IMAGE,
    params: { PROJECT: name, ...env, ...part.variables, ...Object.fromEntries(filled) },
    output_mapping: { source: nameFor("build", part) },
    config: {
      platform: "linux",
      image_resource: isOwn ? taskImage(image, pullAccess(site, build.private_image)) : undefined,
      inputs: [{ name: "source" }],
      outputs: [{ name: "source" }],
      // The checkout belongs to root, whatever the image's own user is.
      run: { user: "root", dir: "source", path: "sh", args: ["-ec", script] },
    },
  };
}

function imageSteps(
  { pipelines, refuse }: Site,
  project: Project,
  { context, dockerfile }: NonNullable<Project["image"]>,
): Fields[] {
  const builder = pipelines.concourse?.image_builder ?? "concourse/oci-build-task";
  const config = {
    platform: "linux",
    image_resource: taskImage(imageName(builder, ["pipelines", "concourse", "image_builder"], refuse)),
    inputs: [{ name: "source" }],
    outputs: [{ name: "image" }],
    run: { path: "build" },
  };
  return [
    {
      task: "package",
      privileged: true,
      params: { CONTEXT: posix.join("source", context), DOCKERFILE: posix.join("source", dockerfile) },
      output_mapping: { image: "package" },
      config,
    },
    {
      put: "image",
      inputs: [releaseInput(project), "package"],
      params: { image: "package/image.tar", additional_tags: releaseFile(project) },
      get_params: { skip_download: true },
    },
  ];
}
