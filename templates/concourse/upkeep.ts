import { urlAccess } from "../model/access.ts";
import type { Identity } from "../model/identity.ts";
import type { TimedJob } from "../model/job.ts";
import { applyRequest } from "../model/requests.ts";
import type { Site } from "../model/site.ts";
import type { Upkeep } from "../model/upkeep.ts";
import type { Fields } from "../output/yaml.ts";
import {
  bind,
  configSource,
  type Pipeline,
  type PipelineName,
  preamble,
  requestParams,
  secretsOf,
  signingParams,
  signingParamsByRegistry,
  storeResource,
  teamOf,
  tufsealImage,
} from "./parts.ts";

const SET_AT_ONCE = 8;

export function refreshPipeline(site: Site, { refresh, every, refreshRequest, countersigns }: Upkeep): Pipeline {
  const triggers = [timer(every), ...(countersigns ? [storeResource(site, "pending", { watch: "pending" })] : [])];
  // A job waits until each of its gets has a version, so the timer's job must not also watch for parked changes.
  const jobs = triggers.map(({ name }) => ({
    name: name === "timer" ? "refresh" : "refresh-parked",
    serial: true,
    plan: [
      { get: name, trigger: true },
      // A fault at one registry must not leave a revoked image signed at the next.
      signingParamsByRegistry(site, refresh).reduceRight<Fields | undefined>((ensure, signing) => {
        const params = { ...requestParams(name === "timer" ? refreshRequest : { command: "refresh" }), ...signing };
        return { put: "state", inputs: [name], no_get: true, params, ensure };
      }, undefined),
    ],
  }));
  const team = teamOf(site);
  const watched = refreshRequest.url ? { http: urlAccess(site, secretsOf(site)) } : {};
  return {
    name: refresh.name,
    team,
    file: "concourse/refresh.yml",
    document: {
      ...preamble(site, refresh),
      resources: [...triggers, storeResource(site, "state", { watch: "state", ...watched })],
      jobs,
    },
    bindings: [bind(site, refresh, team, refresh.name, countersigns ? "refresh*" : "refresh")],
  };
}

/**
 * Runs on every commit, so a changed template counts as a changed config. The parent sets itself in a job of its own:
 * the next job then starts from the new list of pipelines.
 */
export function parentPipeline(site: Site, apply: Identity | undefined, children: PipelineName[]): Pipeline {
  const { prefix: name, configPath } = site;
  const team = teamOf(site);
  const file = "concourse/parent.yml";
  const passed = ["update-parent"];
  const steps = settable(site, children).map((child) => ({
    set_pipeline: child.name,
    team: child.team === team ? undefined : child.team,
    file: `pipelines/${child.file}`,
  }));
  const applyJob = apply && {
    name: "apply",
    serial: true,
    plan: [
      { get: "config", trigger: true, passed },
      {
        put: "state",
        inputs: ["config"],
        no_get: true,
        params: {
          ...requestParams(applyRequest(site)),
          config: `config/${configPath}`,
          // Any further registry follows at the next refresh.
          ...signingParamsByRegistry(site, apply)[0],
        },
      },
    ],
  };
  const document = {
    ...(apply && preamble(site, apply)),
    resources: [
      { name: "config", type: "git", icon: "git", source: configSource(site) },
      { name: "generator", type: "registry-image", icon: "docker", source: tufsealImage(site) },
      ...(apply ? [storeResource(site, "state", { watch: "state" })] : []),
    ],
    jobs: [
      settingJob("update-parent", configPath, undefined, { set_pipeline: "self", file: `pipelines/${file}` }),
      settingJob("set-pipelines", configPath, passed, { in_parallel: { limit: SET_AT_ONCE, steps } }),
      ...(applyJob ? [applyJob] : []),
    ],
  };
  return { name, team, file, document, bindings: apply ? [bind(site, apply, team, name, "apply")] : [] };
}

/** Only the team `main` may set another team's pipeline. */
function settable(site: Site, children: PipelineName[]): PipelineName[] {
  const team = teamOf(site);
  return children.filter((child) => {
    if (team === "main" || child.team === team) return true;
    site.warn(
      `the parent is in the team ${team}, and only main may set a pipeline of ${child.team}: remove ` +
        `pipelines.concourse.team, or set ${child.file} as ${child.name} with fly whenever it changes`,
    );
    return false;
  });
}

function settingJob(name: string, configPath: string, passed: string[] | undefined, last: Fields): Fields {
  const config = {
    platform: "linux",
    inputs: [{ name: "config" }],
    outputs: [{ name: "pipelines" }],
    run: { path: "tufseal", args: ["generate", "--config", `config/${configPath}`, "--out", "pipelines"] },
  };
  const gets = [
    { get: "config", trigger: true, passed },
    { get: "generator", trigger: true, passed },
  ];
  return { name, serial: true, plan: [{ in_parallel: gets }, { task: "generate", image: "generator", config }, last] };
}

export function timedPipeline(site: Site, { request, name, every, identity }: TimedJob): Pipeline {
  const { command } = request;
  const team = teamOf(site);
  const params = { ...requestParams(request), ...signingParams(site, identity) };
  const plan = [
    { get: "timer", trigger: true },
    { put: "state", inputs: ["timer"], no_get: true, params },
  ];
  const document = {
    ...preamble(site, identity),
    resources: [timer(every), storeResource(site, "state", { watch: "state" })],
    jobs: [{ name: command, serial: true, plan }],
  };
  const bindings = [bind(site, identity, team, name, command)];
  return { name, team, file: `concourse/${command}.yml`, document, bindings };
}

function timer(seconds: number): Fields {
  const interval = seconds % 3600 ? `${seconds / 60}m` : `${seconds / 3600}h`;
  return { name: "timer", type: "time", icon: "clock-outline", source: { interval } };
}
