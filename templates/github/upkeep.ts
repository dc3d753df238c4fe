import type { Identity } from "../model/identity.ts";
import type { Site } from "../model/site.ts";
import type { Upkeep } from "../model/upkeep.ts";
import { bind, call, checkout, expression, job, type Workflow } from "./parts.ts";

/** The workflows of the repository that holds the config, the refresh first. */
export function upkeepWorkflows(site: Site, upkeep: Upkeep, slug: string): Workflow[] {
  const { plan, apply } = upkeep;
  return [
    refreshWorkflow(site, upkeep, slug),
    planWorkflow(site, plan, slug),
    ...(apply ? [applyWorkflow(site, apply, slug)] : []),
  ];
}

function refreshWorkflow(site: Site, { refresh: identity, every, failWithin }: Upkeep, slug: string): Workflow {
  const file = `${identity.name}.yml`;
  const inputs = { command: "refresh", fail_within: failWithin };
  const { step, permissions } = call(site, { name: "Refresh", slug, access: "write", identity, inputs });
  const enable = {
    name: "Keep the schedule from being turned off after 60 quiet days",
    env: { GH_TOKEN: expression("github.token") },
    run: [
      'curl --fail --silent --show-error --request PUT --header "@-" \\',
      `  "$GITHUB_API_URL/repos/$GITHUB_REPOSITORY/actions/workflows/${file}/enable" <<EOF`,
      "Authorization: Bearer $GH_TOKEN",
      "EOF\n",
    ].join("\n"),
  };
  const document = {
    name: "Refresh the TUF repository",
    on: { schedule: [{ cron: cronOf(every) }], workflow_dispatch: {} },
    permissions: {},
    jobs: { refresh: job(site, permissions, [step]), "keep-alive": job(site, { actions: "write" }, [enable]) },
  };
  return { slug, file, document, bindings: [bind(identity, slug, file, `refs/heads/${site.branch}`, {})] };
}

/** At least this often, and off the hour, when GitHub is busiest. */
function cronOf(seconds: number): string {
  const hours = Math.floor(seconds / 3600);
  if (hours >= 24) return "17 3 * * *";
  if (hours > 0) return `17 */${hours} * * *`;
  const minutes = [30, 20, 15, 12, 10, 6].find((step) => step * 60 <= seconds) ?? 5;
  return `2-59/${minutes} * * * *`;
}

/** A change to a key file beside the config changes the plan too. */
function trigger({ branch, configPath }: Site) {
  return { branches: [branch], paths: [configPath, "**.pub", "**.crt", "**.pem"] };
}

/** Anyone who can open a pull request can change this workflow, so its identity signs nothing. */
function planWorkflow(site: Site, identity: Identity, slug: string): Workflow {
  const file = `${identity.name}.yml`;
  const inputs = { command: "plan", config: site.configPath };
  const { step, permissions } = call(site, { name: "Plan", slug, access: "read", identity, inputs });
  const plan = job(site, { contents: "read", "pull-requests": "write", ...permissions }, [checkout(site), step]);
  const document = {
    name: "Plan the TUF config",
    on: { pull_request: trigger(site) },
    permissions: {},
    jobs: { plan },
  };
  return { slug, file, document, bindings: [bind(identity, slug, file, "refs/pull/*", {})] };
}

function applyWorkflow(site: Site, identity: Identity, slug: string): Workflow {
  const file = `${identity.name}.yml`;
  const inputs = { command: "apply", config: site.configPath };
  const { step, permissions } = call(site, { name: "Apply", slug, access: "write", identity, inputs });
  // The branch's head, not the run's commit: running an old run again must not bring back a removed key.
  const head = checkout(site);
  const steps = [{ ...head, with: { ref: site.branch, "persist-credentials": false } }, step];
  const document = {
    name: "Apply the TUF config",
    on: { push: trigger(site), workflow_dispatch: {} },
    permissions: {},
    // Only the newest config matters, so a waiting run that is replaced loses nothing.
    concurrency: identity.name,
    jobs: { apply: job(site, { contents: "read", ...permissions }, steps) },
  };
  return { slug, file, document, bindings: [bind(identity, slug, file, `refs/heads/${site.branch}`, {})] };
}
