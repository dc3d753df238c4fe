import { dirname, join, resolve } from "node:path";
import { Additions } from "../additions.ts";
import type { Binding } from "../model/identity.ts";
import type { Project } from "../model/project.ts";
import { revokesOn } from "../model/revocation.ts";
import { authMount, githubHost, githubSlug, type Site } from "../model/site.ts";
import { rejectsOn } from "../model/upkeep.ts";
import { type Fields, yamlDocument } from "../output/yaml.ts";
import type { Jobs, Platform } from "../platform.ts";
import { checkAdditions } from "./additions.ts";
import { environmentChecks, environmentsScript } from "./environments.ts";
import { checkRunner } from "./host.ts";
import { withIds } from "./ids.ts";
import { approvalWorkflow, workflowStep } from "./own-job.ts";
import type { Workflow } from "./parts.ts";
import { releaseWorkflow } from "./release.ts";
import { rulesets } from "./rulesets.ts";
import { channelWorkflow, rejectWorkflow, revokeWorkflow } from "./started.ts";
import { planWorkflow, upkeepWorkflows } from "./upkeep.ts";

export const github: Platform = {
  mounts: (site) => [authMount(site, "github")],

  async render(jobs, output) {
    const { site, projects } = jobs;
    if (!site.platforms.includes("github")) return [];
    const inPlace = site.pipelines.github?.workflows;
    const ownFolder = inPlace && resolve(dirname(site.config.file), inPlace);
    if (ownFolder) output.folders.push(ownFolder);
    const additions = new Additions(site, "github", checkAdditions);
    const bindings: Binding[] = [];
    const checks = new Set<string>();
    const add = (workflow: Workflow, merged?: Fields) => {
      const { slug, file, document, bindings: own } = workflow;
      const folder = (slug === site.repository.slug && ownFolder) || join("github", slug);
      const note = `# Vault knows it as .github/workflows/${file} in ${slug}.`;
      output.add(join(folder, file), `${note}\n\n${yamlDocument(merged ?? document)}`);
      bindings.push(...own);
      if (own.some(({ claims }) => claims.environment))
        for (const check of environmentChecks(workflow)) checks.add(check);
    };

    for (const workflow of await configWorkflows(jobs, additions)) add(workflow);
    for (const project of projects.filter(({ platforms }) => platforms.includes("github"))) {
      if (project.ownJob) {
        const approval = approvalWorkflow(site, project, site.repository.slug as string);
        if (approval) add(approval);
      } else {
        const workflow = releaseWorkflow(site, project);
        add(workflow, await additions.apply(workflow.document, project));
      }
      for (const promotion of channelWorkflows(site, project)) add(promotion);
    }
    for (const project of projects) {
      if (project.ownJob?.kind !== "github") continue;
      const { text, binding } = workflowStep(site, project, project.ownJob);
      output.add(`steps/${project.name}.yml`, text);
      bindings.push(binding);
    }
    checkRunner(site);
    const bound = withIds(site, projects, bindings);
    for (const [path, ruleset] of rulesets(site, bound)) output.addJson(join("rulesets", path), ruleset);
    if (checks.size > 0) output.add("rulesets/check-environments.sh", environmentsScript(site, checks), "#!/bin/sh\n");
    return bound;
  },
};

function channelWorkflows(site: Site, project: Project): Workflow[] {
  const slug = githubSlug(site, site.repository);
  if (slug) return project.channels.map((channel) => channelWorkflow(site, project, channel, slug));
  if (project.channels.length === 0 || project.platforms.includes("concourse")) return [];
  return project.refuse(
    ["channels"],
    "need a job beside the config, which is not on GitHub: add concourse to platforms",
  );
}

/** The workflows of the repository that holds the config. One that lives elsewhere is looked after by Concourse. */
async function configWorkflows({ site, projects, upkeep }: Jobs, additions: Additions): Promise<Workflow[]> {
  const slug = githubSlug(site, site.repository);
  if (!slug && site.upkeep !== "github") return [];
  if (!slug) {
    const host = githubHost(site.pipelines);
    return site.refuse(["pipelines", "repository"], `is not on ${host}, so nothing would refresh: see github.host`);
  }
  const [refresh, ...others] = site.upkeep === "github" ? upkeepWorkflows(site, upkeep, slug) : [];
  const revoking = projects.filter((project) => revokesOn(site, "github", project));
  return [
    ...(refresh ? [{ ...refresh, document: await additions.applyToRefresh(refresh.document) }] : []),
    ...others,
    planWorkflow(site, upkeep.plan, slug),
    ...(rejectsOn(site, "github", projects) ? [rejectWorkflow(site, upkeep.reject, slug)] : []),
    ...revoking.flatMap((project) => project.revocations.map((one) => revokeWorkflow(site, project, one, slug))),
  ];
}
