import { consumerAccess } from "../model/access.ts";
import { nameFor, type Part } from "../model/matrix.ts";
import type { Project } from "../model/project.ts";
import { signRequest } from "../model/requests.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { approvalJobs } from "./approvals.ts";
import { buildResources, buildSteps } from "./build.ts";
import { channelJobs, channelResource } from "./channels.ts";
import {
  bind,
  type Pipeline,
  preamble,
  registryAccess,
  requestParams,
  secretsOf,
  signingParams,
  storeResource,
  teamOf,
} from "./parts.ts";
import { MISSED_TAGS_JOB, releaseFile, releaseInput, tagsResource } from "./tags.ts";

/** Files cannot pass between jobs, so one job builds and signs. Only its last `put` is given the identity. */
export function releasePipeline(site: Site, project: Project): Pipeline {
  const { pipeline: name, channels, ownJob } = project;
  const identities = [project, ...channels.flatMap((one) => [one, one.rollBack])]
    .flatMap(({ release, approvals }) => [release, ...approvals])
    .filter((identity) => !ownJob || identity !== project.release);
  const team = project.concourse.team ?? teamOf(site);
  const jobs = [
    // One at a time, or an older tag that builds slowly would be published after a newer one.
    ...(ownJob
      ? []
      : [{ name: "release", serial: true, plan: [...buildSteps(site, project), signStep(site, project)] }]),
    ...approvalJobs(site, project, ownJob ? undefined : "release", "pending", project.concourse.auto_approve),
    verifyJob(site, project),
    ...channels.flatMap((channel) => channelJobs(site, project, channel, verifiedResource(site))),
    ...(ownJob ? [] : [MISSED_TAGS_JOB]),
  ];
  return {
    name,
    team,
    file: `concourse/projects/${project.name}.yml`,
    document: { ...preamble(site, ...identities), resources: resourcesOf(site, project), jobs },
    bindings: identities.map((identity) => bind(site, identity, team, name, identity.job ?? "release")),
  };
}

function resourcesOf(site: Site, project: Project): Fields[] {
  const { paths, role, release, approvals, ownJob } = project;
  // A hotfix or a pre-release is verified like any other release.
  const filter = { paths: [paths], role: [role], order: "published" };
  const consumer = consumerAccess(site, secretsOf(site));
  return [
    ...(ownJob ? [] : buildResources(site, project)),
    ((release.publishes && !ownJob) || !consumer) && storeResource(site, "releases", filter),
    (ownJob ? approvals.length > 0 : !release.publishes) &&
      storeResource(site, "pending", { watch: "pending", role: [role] }),
    consumer && { name: "published", type: "tufseal", icon: "web", source: { ...consumer, ...filter } },
    ...project.channels.map((channel) => channelResource(site, channel)),
    !ownJob && tagsResource(site, project),
  ].filter((resource) => typeof resource === "object");
}

function signStep(site: Site, project: Project): Fields {
  const { build, files, parts, image, provenance, release } = project;
  const folderOf = (part: Part) => (build ? nameFor("build", part) : "source");
  return {
    put: release.publishes ? "releases" : "pending",
    inputs: [
      ...new Set([
        "source",
        releaseInput(project),
        ...(files.length > 0 ? parts.map(folderOf) : []),
        ...(image ? ["image"] : []),
      ]),
    ],
    no_get: true,
    params: {
      ...requestParams(
        signRequest(project, folderOf, { images: image && ["image"], release_file: releaseFile(project) }),
      ),
      provenance_from: provenance ? "source" : undefined,
      registry: image && registryAccess(site, image.repository),
      ...signingParams(site, release),
    },
  };
}

const verifiedResource = ({ settings }: Site) => (settings.url ? "published" : "releases");

/** The get verifies as a consumer does. The put does so again, since a worker's cache may have answered the get. */
function verifyJob(site: Site, { release, concourse, ownJob }: Project): Fields {
  const resource = verifiedResource(site);
  const passed = release.publishes && !site.settings.url && !ownJob ? ["release"] : undefined;
  const plan = [
    { get: "release", resource, passed, trigger: true, version: "every" },
    { put: resource, inputs: ["release"], no_get: true, params: { verify: "release" } },
    ...(concourse.after_publish ?? []),
  ];
  // One at a time, or an older release's steps could end after a newer one's.
  return { name: "verify", serial: true, plan };
}
