import { parseDuration } from "../../core/index.ts";
import { onlineKeys } from "./identity.ts";
import type { TimedJob } from "./job.ts";
import { rotationOf } from "./rotation.ts";
import type { Site } from "./site.ts";
import { gcRights } from "./store-rights.ts";

/** The upkeep that runs apart from the refresh, so that its failure never lets a role expire. */
export function timedJobsOf(site: Site): TimedJob[] {
  return [gcOf(site), rotationOf(site)].filter((job) => job !== undefined);
}

function gcOf(site: Site): TimedJob | undefined {
  const { pipelines, prefix } = site;
  const { run = true, artifacts, grace } = pipelines.gc ?? {};
  if (!run) return undefined;
  const name = `${prefix}-gc`;
  const publishes = artifacts === true;
  const keys = publishes ? onlineKeys(site) : [];
  return {
    name,
    title: "Remove old files",
    request: { command: "gc", artifacts, grace },
    every: parseDuration("1d"),
    identity: { name, purpose: "Removes old files", keys, publishes, store: gcRights(publishes) },
  };
}
