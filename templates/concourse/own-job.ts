import type { Binding } from "../model/identity.ts";
import { CONFIG_FOLDER, type OwnJob } from "../model/own-job.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import { comment } from "../output/step.ts";
import { yamlDocument } from "../output/yaml.ts";
import {
  bind,
  configSource,
  preamble,
  registryAccess,
  signingParams,
  storeResource,
  teamOf,
  tokenOf,
} from "./parts.ts";

export function jobStep(
  site: Site,
  project: Project,
  { pipeline, job }: OwnJob & { kind: "concourse" },
): { text: string; binding: Binding } {
  const { name, files, image, release } = project;
  const team = project.concourse.team ?? teamOf(site);
  // One pipeline may sign several projects, each with a variable source of its own.
  const identity = { ...release, job: name };
  // The rest is in the config. These hold secrets.
  const { s3, git } = signingParams(site, identity);
  const params = {
    project: name,
    config: `${CONFIG_FOLDER}/${site.configPath}`,
    files: files.length > 0 || image ? undefined : ["dist/*"],
    release_file: "source/.git/ref",
    vault: { auth: { jwt: tokenOf(identity) } },
    ...{ s3, git, registry: image && registryAccess(site, image.repository) },
  };
  const document = {
    ...preamble(site, identity),
    resources: [
      { name: CONFIG_FOLDER, type: "git", icon: "git", source: configSource(site) },
      // It takes a change that waits for approval as well as one that is published.
      storeResource(site, "tufseal", { watch: "state" }),
    ],
    jobs: [{ name: job, plan: [{ get: CONFIG_FOLDER }, { put: "tufseal", inputs: "all", no_get: true, params }] }],
  };
  const head = comment(
    `Add these entries to the pipeline ${pipeline} of the team ${team}, and the two steps to the end of its job ${job}. In release_file, "source" is the job's checkout of the tag. Each of the project's files starts with the name of one of the job's outputs.`,
    `Who can sign: every step of the job ${job} that names the variable source, also from a task's file. Whoever can edit such a file, or set this pipeline, can sign. A task that does not name it gets no token.`,
  );
  return { text: `${head}\n${yamlDocument(document)}`, binding: bind(site, release, team, pipeline, job) };
}
