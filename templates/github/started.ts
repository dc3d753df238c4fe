// The workflows that a person starts. They lie beside the config, so that a project's own team cannot edit what
// vouches for its releases, or what holds a channel's key.
import type { Channel } from "../model/channel.ts";
import type { Identity } from "../model/identity.ts";
import type { Project } from "../model/project.ts";
import { promoteRequest } from "../model/requests.ts";
import type { Revocation } from "../model/revocation.ts";
import type { Signers } from "../model/signers.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { approvalJobs, environmentAt } from "./approvals.ts";
import { type ActionRequest, bind, call, expression, job, type Workflow } from "./parts.ts";

const STEP_NAMES = { promote: "Promote", revoke: "Revoke", reject: "Reject" };
const REVOKE_ENVIRONMENT = "tufseal-revoke";

const environmentOf = (channel: string) => `tufseal-${channel}`;
const text = (description: string, required = true) => ({ description, required, type: "string" });
const tick = (description: string) => ({ description, default: false, type: "boolean" });

interface Started extends Pick<Signers, "release" | "approvals"> {
  title: string;
  role?: string;
  environment: string;
  /** What the person fills in, each under the name of the Action's input that takes it. */
  inputs: Fields;
  request: ActionRequest & { command: keyof typeof STEP_NAMES };
  automatic?: boolean;
}

export function channelWorkflow(site: Site, project: Project, channel: Channel, slug: string): Workflow {
  return startedWorkflow(site, slug, {
    ...channel,
    title: `Promote ${project.name} to ${channel.name}`,
    environment: environmentOf(channel.name),
    inputs: {
      release: text("The release to promote."),
      roll_back: tick("Take the channel back to an earlier release."),
    },
    request: promoteRequest(project, channel),
  });
}

export function revokeWorkflow(site: Site, project: Project, revocation: Revocation, slug: string): Workflow {
  const { channel } = revocation;
  return startedWorkflow(site, slug, {
    ...revocation,
    title: `Revoke a release of ${project.name}${channel ? ` from ${channel}` : ""}`,
    environment: channel ? environmentOf(channel) : REVOKE_ENVIRONMENT,
    inputs: {
      release: text(`The release to revoke${project.tag_prefix ? `, without ${project.tag_prefix}` : ""}.`),
      reason: text("Why, in one line. Consumers see it.", false),
      ...(project.channels.length > 0 && {
        roll_back: tick("Return its channels to the release that they held before."),
      }),
    },
    automatic: !channel && project.github.auto_approve,
  });
}

export function rejectWorkflow(site: Site, identity: Identity, slug: string): Workflow {
  return startedWorkflow(site, slug, {
    release: identity,
    approvals: [],
    title: "Reject a pending change",
    environment: REVOKE_ENVIRONMENT,
    inputs: { expect: text("The change's digest, as the job that made it shows it.") },
    request: { command: "reject" },
  });
}

function startedWorkflow(site: Site, slug: string, started: Started): Workflow {
  const { title, release: identity, approvals, role, environment, inputs, automatic } = started;
  const { command } = started.request;
  const file = `${identity.name}.yml`;
  const asked = Object.fromEntries(Object.keys(inputs).map((name) => [name, expression(`inputs.${name}`)]));
  const reviewed_in = site.pipelines.github?.require_reviewers === false ? undefined : [environment];
  const request = { ...asked, ...started.request, reviewed_in };
  const { step, permissions } = call(site, { name: STEP_NAMES[command], slug, access: "write", identity, request });
  const first = {
    environment,
    outputs: identity.publishes ? undefined : { pending: expression(`steps.${command}.outputs.pending`) },
    ...job(site, { ...permissions, actions: reviewed_in && "read" }, [{ name: step.name, id: command, ...step }], {
      minutes: 60,
    }),
  };
  const review = `${environment}-approval`;
  const approving = { approvals, slug, role, automatic, firstJob: command, environment: review };
  const jobs = { [command]: first, ...approvalJobs(site, { ...approving, despiteFailure: command === "revoke" }) };
  const ref = `refs/heads/${site.branch}`;
  const bindings = [
    bind(site, identity, slug, file, ref, { environment }),
    ...approvals.map((one, index) => bind(site, one, slug, file, ref, { environment: environmentAt(review, index) })),
  ];
  return {
    slug,
    file,
    document: { name: title, on: { workflow_dispatch: { inputs } }, permissions: {}, jobs },
    bindings,
  };
}
