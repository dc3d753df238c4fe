import { parseDuration } from "../../core/index.ts";
import { onlineKeys } from "./identity.ts";
import type { TimedJob } from "./job.ts";
import { rotationOf } from "./rotation.ts";
import type { Site } from "./site.ts";

/** The upkeep that runs apart from the refresh, so that its failure never lets a role expire. */
export function timedJobsOf(site: Site): TimedJob[] {
  return [gcOf(site), rotationOf(site)].filter((job) => job !== undefined);
}

function gcOf(site: Site): TimedJob | undefined {
  const { pipelines, prefix } = site;
  const { run = true, artifacts, grace } = pipelines.gc ?? {};
  if (!run) return undefined;
  const name = `${prefix}-gc`;
  // Artifacts go only after a new timestamp has announced it.
  const identity = artifacts
    ? { name, purpose: "Removes old files", keys: onlineKeys(site), publishes: true }
    : undefined;
  return {
    name,
    title: "Remove old files",
    request: { command: "gc", artifacts, grace },
    every: parseDuration("1d"),
    identity,
  };
}
