import type { Channel } from "../model/channel.ts";
import type { Project } from "../model/project.ts";
import { promoteRequest } from "../model/requests.ts";
import type { Site } from "../model/site.ts";
import { approvalJobs, environmentAt } from "./approvals.ts";
import { bind, call, expression, job, type Workflow } from "./parts.ts";

/** It lives beside the config, so that the project's own team cannot edit what vouches for its releases. */
export function channelWorkflow(site: Site, project: Project, channel: Channel, slug: string): Workflow {
  const { name, release: identity, approvals } = channel;
  const file = `${identity.name}.yml`;
  const environment = `tufseal-${name}`;
  const review = `${environment}-approval`;
  const asked = { release: expression("inputs.release"), roll_back: expression("inputs.roll_back") };
  const request = { ...asked, ...promoteRequest(project, channel) };
  const { step, permissions } = call(site, { name: "Promote", slug, access: "write", identity, request });
  const promote = {
    environment,
    outputs: identity.publishes ? undefined : { pending: expression("steps.promote.outputs.pending") },
    ...job(site, permissions, [{ name: step.name, id: "promote", ...step }], { minutes: 60 }),
  };
  const release = { description: "The release to promote.", required: true, type: "string" };
  const roll_back = { description: "Take the channel back to an earlier release.", default: false, type: "boolean" };
  const document = {
    name: `Promote ${project.name} to ${name}`,
    on: { workflow_dispatch: { inputs: { release, roll_back } } },
    permissions: {},
    jobs: { promote, ...approvalJobs(site, { ...channel, slug, firstJob: "promote", environment: review }) },
  };
  const ref = `refs/heads/${site.branch}`;
  const bindings = [
    bind(site, identity, slug, file, ref, { environment }),
    ...approvals.map((one, index) => bind(site, one, slug, file, ref, { environment: environmentAt(review, index) })),
  ];
  return { slug, file, document, bindings };
}
