import { Additions } from "../additions.ts";
import type { Binding } from "../model/identity.ts";
import { authMount } from "../model/site.ts";
import { yamlDocument } from "../output/yaml.ts";
import type { Platform } from "../platform.ts";
import { checkAdditions } from "./additions.ts";
import type { Pipeline, PipelineName } from "./parts.ts";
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

    const refresh = refreshPipeline(site, upkeep);
    const children = [add(refresh, await additions.applyToRefresh(refresh.document))];
    for (const timed of upkeep.timed) children.push(add(timedPipeline(site, timed)));
    for (const project of projects.filter(({ platforms }) => platforms.includes("concourse"))) {
      const pipeline = releasePipeline(site, project);
      children.push(add(pipeline, await additions.apply(pipeline.document, project)));
    }
    add(parentPipeline(site, upkeep, children));
    return bindings;
  },
};
