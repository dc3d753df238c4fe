import { Additions } from "../additions.ts";
import type { Binding } from "../model/identity.ts";
import { revokesOn } from "../model/revocation.ts";
import { authMount } from "../model/site.ts";
import { rejectsOn } from "../model/upkeep.ts";
import { yamlDocument } from "../output/yaml.ts";
import type { Platform } from "../platform.ts";
import { checkAdditions } from "./additions.ts";
import { jobStep } from "./own-job.ts";
import type { Pipeline, PipelineName } from "./parts.ts";
import { rejectPipeline, withRevocations } from "./pinned.ts";
import { releasePipeline } from "./release.ts";
import { parentPipeline, refreshPipeline, timedPipeline } from "./upkeep.ts";

export const concourse: Platform = {
  mounts: (site) => [authMount(site, "concourse")],

  async render({ site, projects, upkeep }, output) {
    if (!site.platforms.includes("concourse")) return [];
    const additions = new Additions(site, "concourse", checkAdditions);
    const bindings: Binding[] = [];
    const add = ({ document, bindings: own, ...named }: Pipeline, merged = document): PipelineName => {
      const note = `# Vault knows it as the pipeline ${named.name} of the team ${named.team}.`;
      output.add(named.file, `${note}\n\n${yamlDocument(merged)}`);
      bindings.push(...own);
      return named;
    };

    const children: PipelineName[] = [];
    const doesUpkeep = site.upkeep === "concourse";
    if (doesUpkeep) {
      const refresh = refreshPipeline(site, upkeep);
      children.push(add(refresh, await additions.applyToRefresh(refresh.document)));
      for (const timed of upkeep.timed) children.push(add(timedPipeline(site, timed)));
    }
    if (rejectsOn(site, "concourse", projects)) children.push(add(rejectPipeline(site, upkeep.reject)));
    for (const project of projects) {
      if (project.platforms.includes("concourse")) {
        const pipeline = withRevocations(site, project, releasePipeline(site, project));
        children.push(add(pipeline, await additions.apply(pipeline.document, project)));
      } else if (revokesOn(site, "concourse", project)) children.push(add(withRevocations(site, project)));
      if (project.ownJob?.kind !== "concourse") continue;
      const { text, binding } = jobStep(site, project, project.ownJob);
      output.add(`steps/${project.name}.yml`, text);
      bindings.push(binding);
    }
    add(parentPipeline(site, doesUpkeep ? upkeep.apply : undefined, children));
    return bindings;
  },
};
