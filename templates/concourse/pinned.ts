// The jobs that a person starts on a pinned version. Each has a resource of its own to pin, so that no other job stops.
import type { Identity } from "../model/identity.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { bind, type Pipeline, preamble, requestParams, signingParams, storeResource, teamOf } from "./parts.ts";

const STATE = "repository";
const [TO_REVOKE, TO_APPROVE, TO_REJECT] = ["to-revoke", "to-approve", "to-reject"];

function pinnedJob(site: Site, name: string, identity: Identity, get: Fields & { get: string }, params: Fields) {
  const put = { put: STATE, inputs: [get.get], no_get: true, params: { ...params, ...signingParams(site, identity) } };
  return { name, serial: true, plan: [get, put] };
}

/** A project's pipeline with its revoke jobs, or one with those alone. */
export function withRevocations(site: Site, project: Project, pipeline = emptyPipeline(site, project)): Pipeline {
  const { paths, role, revocations } = project;
  const { document, name, team } = pipeline;
  const jobs = revocations.flatMap(({ job, role, request, release, approvals }) => {
    const revoke = requestParams({ ...request, release_file: `${TO_REVOKE}/release` });
    const approve = requestParams({ command: "approve", role, expect_file: `${TO_APPROVE}/digest` });
    return [
      pinnedJob(site, job, release, { get: TO_REVOKE, params: { name_only: true } }, revoke),
      // It does not ask that the job before it has passed: one that leaves a channel's copies fails, and parks too.
      ...approvals.map((approval) => pinnedJob(site, approval.job, approval, { get: TO_APPROVE }, approve)),
    ];
  });
  const approved = [...new Set(revocations.flatMap((one) => (one.approvals.length > 0 ? one.role : [])))];
  const resources = [
    storeResource(site, TO_REVOKE, { paths: [paths], role: [role], order: "published", require_pin: true }),
    ...(approved.length > 0
      ? [storeResource(site, TO_APPROVE, { watch: "pending", role: approved, require_pin: true })]
      : []),
    storeResource(site, STATE, { watch: "state" }),
  ];
  const identities = revocations.flatMap(({ release, approvals }) => [release, ...approvals]);
  const { var_sources = [], resource_types } = preamble(site, ...identities);
  const after = (section: string, added: Fields[]) => [
    ...((document[section] as Fields[] | undefined) ?? []),
    ...added,
  ];
  return {
    ...pipeline,
    document: {
      var_sources: after("var_sources", var_sources),
      resource_types,
      resources: after("resources", resources),
      jobs: after("jobs", jobs),
    },
    bindings: [...pipeline.bindings, ...identities.map((one) => bind(site, one, team, name, one.job as string))],
  };
}

function emptyPipeline(site: Site, { name, pipeline, concourse }: Project): Pipeline {
  const team = concourse.team ?? teamOf(site);
  return { name: pipeline, team, file: `concourse/projects/${name}.yml`, document: {}, bindings: [] };
}

export function rejectPipeline(site: Site, identity: Identity): Pipeline {
  const [{ name }, team] = [identity, teamOf(site)];
  const reject = requestParams({ command: "reject", expect_file: `${TO_REJECT}/digest` });
  const document = {
    ...preamble(site, identity),
    resources: [
      storeResource(site, TO_REJECT, { watch: "pending", require_pin: true }),
      storeResource(site, STATE, { watch: "state" }),
    ],
    jobs: [pinnedJob(site, "reject", identity, { get: TO_REJECT }, reject)],
  };
  return { name, team, file: "concourse/reject.yml", document, bindings: [bind(site, identity, team, name, "reject")] };
}
