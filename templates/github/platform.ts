import { dirname, join, resolve } from "node:path";
import { Additions } from "../additions.ts";
import type { Binding } from "../model/identity.ts";
import type { Project } from "../model/project.ts";
import { authMount, githubHost, githubSlug, type Site } from "../model/site.ts";
import type { Upkeep } from "../model/upkeep.ts";
import { markOf } from "../output/folder.ts";
import { yamlDocument } from "../output/yaml.ts";
import type { Platform } from "../platform.ts";
import { checkAdditions } from "./additions.ts";
import { awsTrustPolicy } from "./aws-trust.ts";
import { channelWorkflow } from "./channels.ts";
import { checkRunner } from "./host.ts";
import { withIds } from "./ids.ts";
import type { Workflow } from "./parts.ts";
import { releaseWorkflow } from "./release.ts";
import { rulesets } from "./rulesets.ts";
import { upkeepWorkflows } from "./upkeep.ts";

const TRUST_POLICY = "aws/trust-policy.json";

export const github: Platform = {
  mounts: (site) => [authMount(site, "github")],

  async render({ site, projects, upkeep }, output) {
    if (!site.platforms.includes("github")) return [];
    const inPlace = site.pipelines.github?.workflows;
    const ownFolder = inPlace && resolve(dirname(site.config.file), inPlace);
    if (ownFolder) output.folders.push(ownFolder);
    const additions = new Additions(site, "github", checkAdditions);
    const bindings: Binding[] = [];
    const add = ({ slug, file, document, bindings: own }: Workflow, merged = document) => {
      const folder = (slug === site.repository.slug && ownFolder) || join("github", slug);
      const note = `# Vault knows it as .github/workflows/${file} in ${slug}.`;
      output.add(join(folder, file), `${note}\n\n${yamlDocument(merged)}`);
      bindings.push(...own);
    };

    const [refresh, ...others] = ownWorkflows(site, upkeep);
    if (refresh) add(refresh, await additions.applyToRefresh(refresh.document));
    for (const workflow of others) add(workflow);
    for (const project of projects.filter(({ platforms }) => platforms.includes("github"))) {
      const workflow = releaseWorkflow(site, project);
      add(workflow, await additions.apply(workflow.document, project));
      for (const promotion of channelWorkflows(site, project)) add(promotion);
    }
    checkRunner(site);
    const bound = withIds(site, projects, bindings);
    for (const [path, ruleset] of rulesets(site, bound)) output.addJson(join("rulesets", path), ruleset);
    const trustPolicy = awsTrustPolicy(site, bound, markOf(TRUST_POLICY));
    if (trustPolicy) output.addJson(TRUST_POLICY, trustPolicy);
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

/** A config that lives elsewhere is looked after by Concourse. */
function ownWorkflows(site: Site, upkeep: Upkeep): Workflow[] {
  const slug = githubSlug(site, site.repository);
  if (slug) return upkeepWorkflows(site, upkeep, slug);
  if (site.platforms.includes("concourse")) return [];
  const host = githubHost(site.pipelines);
  return site.refuse(["pipelines", "repository"], `is not on ${host}, so nothing would refresh: see github.host`);
}
