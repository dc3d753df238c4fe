import { formatDuration } from "../../core/index.ts";
import type { Project } from "../model/project.ts";
import { signRequest } from "../model/requests.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { approvalJobs, environmentAt, environmentOf } from "./approvals.ts";
import { buildJobs, buildMinutes, imageJob, namingSteps, needing, releaseOf } from "./build.ts";
import { ARTIFACT, downloadSteps, folderOf } from "./hand-over.ts";
import { type ActionRequest, bind, call, expression, job, script, type Workflow } from "./parts.ts";

/** A self-hosted runner keeps its workspace, with whatever an earlier release or a pull request left there. */
const FRESH_FOLDER = {
  ...script("Remove what earlier jobs left", `rm -rf ${ARTIFACT}`),
  "working-directory": expression("github.workspace"),
};

export function releaseWorkflow(site: Site, project: Project): Workflow {
  const { tags, release, approvals } = project;
  const slug = project.source.slug as string;
  const file = `${project.pipeline}.yml`;
  const [environment, automatic] = [environmentOf(project), project.github.auto_approve];
  const builds = buildJobs(site, project);
  const image = imageJob(site, project, Object.keys(builds));
  const jobs = {
    ...builds,
    image,
    sign: { needs: image ? "image" : needing(Object.keys(builds)), ...signJob(site, project, slug) },
    ...approvalJobs(site, { ...project, slug, firstJob: "sign", environment, automatic }),
    verify: verifyJob(site, project, slug),
  };

  const ref = `refs/tags/${tags}`;
  // A tag starts no run if a job pushed it, if it came with more than two others, or if its commit says [skip ci].
  const on = { push: { tags: [tags] }, workflow_dispatch: {} };
  return {
    slug,
    file,
    document: { name: `Release ${project.name}`, on, permissions: {}, jobs },
    bindings: [
      bind(site, release, slug, file, ref, {}),
      ...approvals.map((identity, index) =>
        bind(site, identity, slug, file, ref, { environment: environmentAt(environment, index) }),
      ),
    ],
  };
}

/** Checks nothing out and runs none of the project's code. */
function signJob(site: Site, project: Project, slug: string): Fields {
  const { files, parts, image, release: identity } = project;
  const release = releaseOf(project);
  const request = signRequest(project, folderOf, {
    images: image && [`${image.repository}:${release}@${expression("needs.image.outputs.digest")}`],
    release,
  });
  const { step, permissions } = call(site, {
    name: "Sign",
    slug,
    access: "write",
    identity,
    request,
    image: image?.repository,
  });
  const downloads = parts.flatMap((part) => downloadSteps(site, part));
  const steps = [
    ...(files.length > 0 ? [FRESH_FOLDER, ...downloads] : []),
    ...namingSteps(project),
    { name: step.name, id: "sign", ...step },
  ];
  return {
    outputs: identity.publishes ? undefined : { pending: expression("steps.sign.outputs.pending") },
    ...job(site, permissions, steps, { minutes: 60 }),
  };
}

function verifyJob(site: Site, project: Project, slug: string): Fields {
  const { image, role, paths, approvals, published, github } = project;
  const release = releaseOf(project);
  const read = (name: string, request: ActionRequest, image?: string) =>
    call(site, { name, slug, access: "read", request, image });
  // A CDN takes minutes to show a release; a refresh job or a person takes longer.
  const waitMinutes = published ? 10 : 60;
  const wait = formatDuration(waitMinutes * 60);
  const get = read("Fetch as a consumer", {
    command: "get",
    release,
    role: [role],
    paths: [paths],
    wait,
    out: ARTIFACT,
  });
  const calls = [get];
  if (image) {
    const prefix = project.prefix.replaceAll("{release}", release);
    const request: ActionRequest = { command: "verify", image: `${image.repository}:${release}`, prefix, role: [role] };
    calls.push(read("Verify the image's tag", request, image.repository));
  }
  const steps = [FRESH_FOLDER, ...namingSteps(project), ...calls.map(({ step }) => step)];
  if (github.after_publish && get.permissions["id-token"]) {
    project.refuse(["github", "after_publish"], "would share the token that assumes s3.role_arn, and signs: set url");
  }
  const minutes = waitMinutes + (github.after_publish ? buildMinutes(project) : 30);
  return {
    needs: ["sign", ...approvals.map((approval) => approval.job)],
    // A run whose release is already published skips its approvals.
    if: approvals.length > 0 ? expression("!cancelled() && !failure()") : undefined,
    ...job(site, { ...get.permissions, ...calls[1]?.permissions }, [...steps, ...(github.after_publish ?? [])], {
      minutes,
    }),
  };
}
