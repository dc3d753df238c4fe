import type { Channel } from "../model/channel.ts";
import type { Request } from "../model/job.ts";
import type { Project } from "../model/project.ts";
import { promoteRequest } from "../model/requests.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { approvalJobs } from "./approvals.ts";
import { requestParams, signingParams, storeResource } from "./parts.ts";

const resourceOf = ({ name }: Channel) => `channel-${name}`;

export function channelResource(site: Site, channel: Channel): Fields {
  const role = [channel.role];
  const watched = channel.release.publishes ? { paths: [`${channel.to}/**`], role } : { watch: "pending", role };
  return storeResource(site, resourceOf(channel), watched);
}

/**
 * A person starts each. The promotion takes the last release that was verified. The roll-back takes the pinned one of
 * those that were promoted, so without a pin it changes nothing.
 */
export function channelJobs(site: Site, project: Project, channel: Channel, releases: string): Fields[] {
  const { role } = channel;
  const promote = { release_file: "release/.tufseal/release", ...promoteRequest(project, channel) };
  const jobsOf = (signers: Channel["rollBack"], passed: string, request: Request<"promote">): Fields[] => {
    const plan = [
      { get: "release", resource: releases, passed: [passed], params: { skip_download: true } },
      {
        put: resourceOf(channel),
        inputs: ["release"],
        no_get: true,
        params: { ...requestParams(request), ...signingParams(site, signers.release) },
      },
    ];
    const approvals = approvalJobs(site, { ...signers, role }, signers.job, resourceOf(channel), false);
    return [{ name: signers.job, serial: true, plan }, ...approvals];
  };
  return [
    ...jobsOf(channel, "verify", promote),
    ...jobsOf(channel.rollBack, channel.job, { ...promote, roll_back: true }),
  ];
}
