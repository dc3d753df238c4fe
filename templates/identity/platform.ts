import { formatDuration, roleAudienceOf } from "../../core/index.ts";
import type { Binding, Identity } from "../model/identity.ts";
import type { Project } from "../model/project.ts";
import { authMount, type Site } from "../model/site.ts";
import type { Refuse } from "../model/text.ts";
import type { Upkeep } from "../model/upkeep.ts";
import type { Output } from "../output/output.ts";
import { comment } from "../output/step.ts";
import { yamlDocument } from "../output/yaml.ts";
import type { Platform } from "../platform.ts";
import { bindsRef, isGitLab, issuerOf, type WrittenIdentity } from "./claims.ts";
import { gitLabJob, shellScript, signCommand, upkeepCommand, whoCanSign } from "./steps.ts";

const SHELL = "#!/bin/sh\n";

type Bind = (identity: Identity) => Binding;

/** Any other CI system that issues identity tokens. */
export const otherSystems: Platform = {
  mounts: () => [],

  async render({ site, projects, upkeep }, output) {
    const trusted = new Map(site.platforms.map((platform) => [authMount(site, platform), `pipelines.${platform}`]));
    const binder = (written: WrittenIdentity, owner: string, refuseInOwner: Refuse): Bind => {
      const refuse: Refuse = (place, message) => refuseInOwner(["identity", ...place], message);
      const issuer = issuerOf(written, refuse);
      const other = trusted.get(issuer.mount) ?? issuer.url;
      if (other !== issuer.url)
        refuse(["auth_mount"], `is ${issuer.mount}, as for ${other}, but a mount trusts one issuer: name another`);
      trusted.set(issuer.mount, issuer.url as string);
      if (!bindsRef(written))
        site.warn(`the claims of ${owner} name no tag or branch, so whoever can push any branch there can sign`);
      const { claims = {}, audience } = written;
      return (identity) => ({
        issuer,
        identity,
        claims,
        audience: audience ?? roleAudienceOf(site.audience, identity.name),
      });
    };

    const bindings = projects.flatMap((project) => {
      if (project.ownJob?.kind !== "identity") return [];
      const { identity } = project.ownJob;
      const binding = binder(identity, project.name, project.refuse)(project.release);
      addSigning(site, project, binding, isGitLab(identity), output);
      return binding;
    });
    const { identity } = site.pipelines;
    if (!identity) return bindings;
    const bind = binder(identity, "pipelines.identity", (place, message) =>
      site.refuse(["pipelines", ...place], message),
    );
    return [...addUpkeep(site, upkeep, bind, isGitLab(identity), output), ...bindings];
  },
};

function addSigning(site: Site, project: Project, binding: Binding, onGitLab: boolean, output: Output): void {
  const { name, tags } = project;
  const command = signCommand(site, project, binding, onGitLab);
  if (!onGitLab) {
    const use =
      "Run these commands in tufseal's image, in the folder that has the release's files. Set RELEASE to the tag.";
    output.add(`steps/${name}.sh`, shellScript(command, use), SHELL);
    return;
  }
  const head = comment(
    "Add this job to .gitlab-ci.yml. It runs last, and signs the artifacts of the jobs before it.",
    `${whoCanSign(binding)} As it stands here, only this job has the token, and the build has none.`,
  );
  const when = `$CI_COMMIT_TAG =~ /^${tags.replace(/[./]/g, "\\$&").replace(/\*+/g, ".*")}$/`;
  const job = { stage: ".post", ...gitLabJob(site, command, when) };
  output.add(`steps/${name}.yml`, `${head}\n${yamlDocument({ [`tufseal-sign-${name}`]: job })}`);
}

/** The jobs that run on a schedule. Nothing tells them apart but their audience, so none that needs a reviewer is here. */
function addUpkeep(site: Site, upkeep: Upkeep, bind: Bind, onGitLab: boolean, output: Output): Binding[] {
  const timed = [{ request: upkeep.refreshRequest, identity: upkeep.refresh, every: upkeep.every }, ...upkeep.timed];
  const jobs = timed.map(({ request, identity, every }) => ({
    name: request.command,
    every,
    command: upkeepCommand(site, request, bind(identity)),
  }));
  if (onGitLab) {
    const every = formatDuration(Math.min(...jobs.map((job) => job.every)));
    const use = `Include this file in the .gitlab-ci.yml beside the config, and schedule a pipeline on ${site.branch} every ${every}.`;
    const when = '$CI_PIPELINE_SOURCE == "schedule"';
    const document = Object.fromEntries(
      jobs.map(({ command }) => [command.binding.identity.name, gitLabJob(site, command, when)]),
    );
    output.add("steps/upkeep/jobs.yml", `${comment(use, whoCanSign(bind(upkeep.refresh)))}\n${yamlDocument(document)}`);
  } else {
    for (const { name, every, command } of jobs) {
      const use = `Run this script in tufseal's image every ${formatDuration(every)}.`;
      output.add(`steps/upkeep/${name}.sh`, shellScript(command, use), SHELL);
    }
  }
  return jobs.map(({ command }) => command.binding);
}
