import { posix } from "node:path";
import { consumerAccess, unlessEmpty } from "../model/access.ts";
import { imageName } from "../model/addresses.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import {
  bind,
  gitSource,
  imageResource,
  type Pipeline,
  preamble,
  pullAccess,
  secretsOf,
  signingParams,
  storeResource,
  teamOf,
} from "./parts.ts";

const RELEASE_FILE = "source/.git/ref";

/** Files cannot pass between jobs, so one job builds and signs. Only its last `put` is given the identity. */
export function releasePipeline(site: Site, project: Project): Pipeline {
  const { pipeline: name, release, approvals } = project;
  const team = project.concourse.team ?? teamOf(site);
  const jobs = [
    // One at a time, or an older tag that builds slowly would become the latest release.
    { name: "release", serial: true, plan: [...buildSteps(site, project), signStep(site, project)] },
    ...approvalJobs(site, project),
    verifyJob(site, project),
  ];
  return {
    name,
    team,
    file: `concourse/projects/${project.name}.yml`,
    document: { ...preamble(site, release, ...approvals), resources: resourcesOf(site, project), jobs },
    bindings: [
      bind(site, release, team, name, "release"),
      ...approvals.map((one) => bind(site, one, team, name, one.job)),
    ],
  };
}

function resourcesOf(site: Site, project: Project): Fields[] {
  const { build, image, paths, role, release, refuse } = project;
  const filter = { paths: [paths], role: [role] };
  const consumer = consumerAccess(site, secretsOf(site));
  // By default the git resource reports only the newest tag of those pushed since its last check.
  const source = { ...gitSource(site, project.source, project.private), tag_filter: project.tags, version_depth: 100 };
  const pull = pullAccess(site, build?.private_image);
  return [
    { name: "source", type: "git", icon: "git", source },
    build && imageResource("build-image", imageName(build.image, ["build", "image"], refuse), pull),
    image && pushedImage(site, image.repository),
    (release.publishes || !consumer) && storeResource(site, "releases", filter),
    !release.publishes && storeResource(site, "pending", { watch: "pending", role: [role] }),
    consumer && { name: "published", type: "tufseal", icon: "web", source: { ...consumer, ...filter } },
  ].filter((resource) => typeof resource === "object");
}

function registryLogIn(site: Site): Fields {
  const secret = secretsOf(site);
  return { username: secret("registry_username"), password: secret("registry_password") };
}

function pushedImage(site: Site, repository: string): Fields {
  const { ca_cert } = site.settings.registry;
  const source = { repository, ...registryLogIn(site), ca_certs: ca_cert && [ca_cert] };
  return { name: "image", type: "registry-image", icon: "docker", check_every: "never", source };
}

function buildSteps(site: Site, project: Project): Fields[] {
  const { build, image, concourse } = project;
  const gets = [{ get: "source", trigger: true, version: "every" }, ...(build ? [{ get: "build-image" }] : [])];
  return [
    { in_parallel: gets },
    ...(concourse.before_build ?? []),
    ...(build ? [buildTask(project, build)] : []),
    ...(concourse.after_build ?? []),
    ...(image ? imageSteps(site, image) : []),
  ];
}

/** The changed checkout becomes `build`, so that the script cannot change the release's name in `source`. */
function buildTask({ name, refuse }: Project, { run, env, secrets = {} }: NonNullable<Project["build"]>): Fields {
  const filled = Object.entries(secrets).map(([variable, secret]) => {
    if (!/^\w[\w./:-]*$/.test(secret)) refuse(["build", "secrets", variable], "must be a secret's name alone");
    return [variable, `((${secret}))`];
  });
  const script = `RELEASE=$(cat .git/ref); export RELEASE\n${run}`;
  return {
    task: "build",
    image: "build-image",
    params: { PROJECT: name, ...env, ...Object.fromEntries(filled) },
    output_mapping: { source: "build" },
    config: {
      platform: "linux",
      inputs: [{ name: "source" }],
      outputs: [{ name: "source" }],
      run: { dir: "source", path: "sh", args: ["-ec", script] },
    },
  };
}

function imageSteps({ pipelines, refuse }: Site, { context, dockerfile }: NonNullable<Project["image"]>): Fields[] {
  const builder = pipelines.concourse?.image_builder ?? "concourse/oci-build-task";
  const { repository, tag, digest } = imageName(builder, ["pipelines", "concourse", "image_builder"], refuse);
  const config = {
    platform: "linux",
    image_resource: { type: "registry-image", source: { repository, tag }, version: digest && { digest } },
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
      inputs: ["source", "package"],
      params: { image: "package/image.tar", additional_tags: RELEASE_FILE },
      get_params: { skip_download: true },
    },
  ];
}

function signStep(site: Site, project: Project): Fields {
  const { build, files, image, prefix, role, custom, replace, release } = project;
  const folder = build ? "build" : "source";
  return {
    put: release.publishes ? "releases" : "pending",
    inputs: [...new Set(["source", ...(files.length > 0 ? [folder] : []), ...(image ? ["image"] : [])])],
    no_get: true,
    params: {
      files: files.length > 0 ? files.map((file) => `${folder}/${file}`) : undefined,
      images: image && ["image"],
      ...{ prefix, role, release_file: RELEASE_FILE, custom: unlessEmpty(custom), replace },
      registry: image && { ...site.settings.registry, ...registryLogIn(site) },
      ...signingParams(site, release),
    },
  };
}

/** Each signs only a change that the job before it parked. */
function approvalJobs(site: Site, { approvals, role, concourse }: Project): Fields[] {
  const trigger = concourse.auto_approve ? { trigger: true, version: "every" } : {};
  return approvals.map((approval, index) => ({
    name: approval.job,
    serial: true,
    plan: [
      { get: "pending", passed: [approvals[index - 1]?.job ?? "release"], ...trigger },
      {
        put: "pending",
        inputs: ["pending"],
        no_get: true,
        params: { approve: { role, expect_file: "pending/digest" }, ...signingParams(site, approval) },
      },
    ],
  }));
}

/** The get is the check: it verifies the release from the pinned root down, as a consumer does. */
function verifyJob({ settings }: Site, { release, concourse }: Project): Fields {
  const get = {
    get: "release",
    resource: settings.url ? "published" : "releases",
    passed: release.publishes && !settings.url ? ["release"] : undefined,
    trigger: true,
    version: "every",
  };
  return { name: "verify", plan: [get, ...(concourse.after_publish ?? [])] };
}
