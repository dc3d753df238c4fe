import type { Binding, Identity } from "../model/identity.ts";
import type { TimedJob } from "../model/job.ts";
import { applyRequest } from "../model/requests.ts";
import type { Site } from "../model/site.ts";
import type { Upkeep } from "../model/upkeep.ts";
import type { Fields } from "../output/yaml.ts";
import {
  type ActionRequest,
  bind,
  call,
  checkout,
  expression,
  isOwnStore,
  job,
  script,
  uses,
  type Workflow,
} from "./parts.ts";
import { checkMinutes, cronOf } from "./schedule.ts";

const HEAD = "github.event.pull_request.head.repo.full_name";
const BASE_FOLDER = ".tufseal-base";

/** The workflows that look after the repository, the refresh first. */
export function upkeepWorkflows(site: Site, upkeep: Upkeep, slug: string): Workflow[] {
  const { refresh: identity, every, apply } = upkeep;
  const [title, request] = ["Refresh the TUF repository", upkeep.refreshRequest];
  checkMinutes(site, [every, ...upkeep.timed.map((timed) => timed.every)]);
  return [
    timedWorkflow(site, { name: identity.name, title, request, every, identity }, slug),
    ...upkeep.timed.map((timed) => timedWorkflow(site, timed, slug)),
    ...(apply ? [applyWorkflow(site, apply, slug)] : []),
  ];
}

function timedWorkflow(site: Site, timed: TimedJob, slug: string): Workflow {
  const { request, title, every, identity } = timed;
  const { command } = request;
  const file = `${timed.name}.yml`;
  const name = command === "refresh" ? "Refresh" : title;
  const { logIns, step, permissions } = call(site, { name, slug, access: "write", identity, request });
  const document = {
    name: title,
    on: { schedule: [{ cron: cronOf(every) }], workflow_dispatch: {} },
    permissions: {},
    jobs: { [command]: job(site, permissions, [...logIns, step]), "keep-alive": keepAliveJob(site, file) },
  };
  const bindings = [bind(site, identity, slug, file, `refs/heads/${site.branch}`, {})];
  return { slug, file, document, bindings };
}

/** GitHub turns schedules off only in a public repository. In any other, this job would be billed for nothing. */
function keepAliveJob(site: Site, file: string): Fields {
  const enable = script(
    "Keep the schedule from being turned off after 60 quiet days",
    'curl --fail --silent --show-error --retry 3 --request PUT --header "@-" \\',
    `  "$GITHUB_API_URL/repos/$GITHUB_REPOSITORY/actions/workflows/${file}/enable" <<EOF`,
    "Authorization: Bearer $GH_TOKEN",
    "EOF",
  );
  const steps = [{ ...enable, env: { GH_TOKEN: expression("github.token") } }];
  return {
    if: expression("!github.event.repository.private"),
    ...job(site, { actions: "write" }, steps, { minutes: 5 }),
  };
}

/** A change to a key file beside the config changes the plan too. */
function trigger({ branch, configPath }: Site) {
  return { branches: [branch], paths: [configPath, "**.pub", "**.crt", "**.pem"] };
}

/** Anyone who can open a pull request can change this workflow, so it signs nothing and cannot write the store. */
export function planWorkflow(site: Site, identity: Identity, slug: string): Workflow {
  const file = `${identity.name}.yml`;
  const workflow = (jobs: Fields, bindings: Binding[]): Workflow => {
    const document = { name: "Plan the TUF config", on: { pull_request: trigger(site) }, permissions: {}, jobs };
    return { slug, file, document, bindings };
  };
  // No secret or role of the store is given to a pull request. The job's own token can be held to reading.
  const { store, url } = site.settings;
  const takesSecret = /^(s3|git\+ssh):/i.test(store) || (/^git\+https?:/i.test(store) && !isOwnStore(site, slug));
  if (takesSecret && !url) return workflow({ plan: comparingJob(site) }, []);
  const request: ActionRequest = { command: "plan", config: site.configPath };
  const { step, permissions } = call(site, { name: "Plan", slug, access: "read", identity, request });
  const plan = job(site, { contents: "read", "pull-requests": "write", ...permissions }, [checkout(site), step]);
  const jobs = {
    plan: { if: `${HEAD} == github.repository`, ...plan },
    // A pull request from a fork gets neither secrets nor an identity token.
    "plan-fork": { if: `${HEAD} != github.repository`, ...comparingJob(site) },
  };
  return workflow(jobs, [bind(site, identity, slug, file, "refs/pull/*", {})]);
}

/** Compares the config with the base's, which takes no log-in. */
function comparingJob(site: Site): Fields {
  const { configPath } = site;
  const base = { ref: expression("github.event.pull_request.base.sha"), path: BASE_FOLDER };
  const inputs = { command: "plan", config: configPath, base_config: `${BASE_FOLDER}/${configPath}`, comment: false };
  const steps = [
    checkout(site),
    checkout(site, base, "Check out the base"),
    { name: "Plan", uses: uses(site, "tufseal"), with: inputs },
  ];
  return job(site, { contents: "read" }, steps);
}

function applyWorkflow(site: Site, identity: Identity, slug: string): Workflow {
  const file = `${identity.name}.yml`;
  const request = { ...applyRequest(site), config: site.configPath };
  const { logIns, step, permissions } = call(site, { name: "Apply", slug, access: "write", identity, request });
  // The branch's head, not the run's commit: running an old run again must not bring back a removed key.
  const steps = [checkout(site, { ref: site.branch, "fetch-depth": 0 }), ...logIns, step];
  const document = {
    name: "Apply the TUF config",
    on: { push: trigger(site), workflow_dispatch: {} },
    permissions: {},
    // Only the newest config matters, so a waiting run that is replaced loses nothing.
    concurrency: identity.name,
    jobs: { apply: job(site, { contents: "read", ...permissions }, steps) },
  };
  return { slug, file, document, bindings: [bind(site, identity, slug, file, `refs/heads/${site.branch}`, {})] };
}
