import { formatDuration, nearest, parseDuration, type RoleLayout } from "../../core/index.ts";
import { signedImages, withCosign } from "./cosign.ts";
import { type Identity, onlineKeys, vaultKeys } from "./identity.ts";
import type { Request, TimedJob } from "./job.ts";
import type { Project } from "./project.ts";
import { timedJobsOf } from "./schedule.ts";
import type { Site } from "./site.ts";
import { applyRights, REJECT_RIGHTS, refreshRights } from "./store-rights.ts";
import type { PlatformName } from "./text.ts";

/** The jobs that look after the repository as a whole. */
export interface Upkeep {
  refresh: Identity;
  /** Between two refreshes, in seconds. */
  every: number;
  refreshRequest: Request<"refresh">;
  /** Whether some project leaves its releases for the refresh job to publish. */
  countersigns: boolean;
  timed: TimedJob[];
  plan: Identity;
  apply?: Identity;
  /** A rejection is recorded in the snapshot, so it takes no team's key. */
  reject: Identity;
}

const MINUTE = 60;
const USUAL_INTERVAL = parseDuration("6h");
const COUNTERSIGNING_INTERVAL = 15 * MINUTE;
/** GitHub runs no schedule more often. */
const SHORTEST_INTERVAL = 5 * MINUTE;

export function upkeepOf(site: Site, projects: Project[]): Upkeep {
  const countersigns = projects.flatMap((one) => [one, ...one.channels]).some(({ published }) => !published);
  const { layout, prefix, pipelines } = site;
  const renewed = renewedRoles(site);
  const logs = layout.historyKey;
  const online = onlineKeys(site);
  if (logs && !logs.startsWith("vault:"))
    site.refuse(["history", "key"], "must be a vault: key: jobs sign only in Vault");
  const reads = vaultKeys(...Object.values(layout.roles), ...layout.delegations).concat(logs ?? []);
  const keys = [...new Set([...online, ...vaultKeys(...renewed)])].concat(logs ?? []);
  const purpose = "Renews roles, and publishes pending changes";
  const refresh = { name: `${prefix}-refresh`, purpose, keys, publishes: true, store: refreshRights(site) };
  const images = signedImages(site, projects);
  const signing = (identity: Identity) => (images.length > 0 ? withCosign(site, identity, images) : identity);
  const apply = applyIdentity(site, reads);
  return {
    refresh: signing(refresh),
    timed: timedJobsOf(site),
    every: intervalOf(site, [layout.roles.snapshot, layout.roles.timestamp, ...renewed], countersigns),
    refreshRequest: { command: "refresh", fail_within: pipelines.refresh?.fail_within ?? "auto", ...watchedUrl(site) },
    countersigns,
    plan: { name: `${prefix}-plan`, purpose: "Shows what a config would change", keys: [], reads, publishes: false },
    reject: {
      name: `${prefix}-reject`,
      purpose: "Rejects a pending change",
      keys: onlineKeys(site),
      publishes: true,
      store: REJECT_RIGHTS,
    },
    // A change of delegations can withdraw an image, or bring one back.
    apply: apply && signing(apply),
  };
}

/** A platform whose jobs never hold the snapshot and timestamp keys does not get them for the reject job either. */
export function rejectsOn(site: Site, platform: PlatformName, projects: Project[]): boolean {
  const publishes = (project: Project) => [project, ...project.channels].some(({ published }) => published);
  return site.upkeep === platform || projects.some((one) => one.platforms.includes(platform) && publishes(one));
}

function renewedRoles({ layout, pipelines, refuse }: Site): RoleLayout[] {
  const roles = new Map<string, RoleLayout>(Object.entries(layout.roles));
  for (const role of layout.delegations) roles.set(role.name, role);
  return (pipelines.refresh?.renew ?? []).map((name, index) => {
    const place = ["pipelines", "refresh", "renew", index];
    const role = roles.get(name) ?? refuse(place, `is no role: did you mean "${nearest(name, [...roles.keys()])}"?`);
    if (vaultKeys(role).length < role.threshold) refuse(place, "has too few vault: keys for its threshold");
    return role;
  });
}

/** A role is renewed in the second half of its life, and that half must outlast a skipped run. */
function intervalOf({ pipelines, refuse }: Site, roles: RoleLayout[], countersigns: boolean): number {
  const lifetime = Math.min(...roles.map((role) => role.lifetime));
  const usual = Math.min(countersigns ? COUNTERSIGNING_INTERVAL : USUAL_INTERVAL, lifetime / 8);
  const written = pipelines.refresh?.every;
  const every = written ? parseDuration(written) : Math.max(usual, SHORTEST_INTERVAL);
  const place = ["pipelines", "refresh", "every"];
  if (every < SHORTEST_INTERVAL) refuse(place, `must be at least ${formatDuration(SHORTEST_INTERVAL)}`);
  if (every > lifetime / 4) {
    refuse(place, `must be at most a quarter of ${formatDuration(lifetime)}, the shortest lifetime that it renews`);
  }
  return every - (every % MINUTE);
}

/**
 * Whoever can sign `targets` alone can delegate anything, so the delegations' keys add no power. Where `targets` needs
 * several signatures, the job gives each role one. It never signs the root: a new root waits for its key holders.
 */
function applyIdentity(site: Site, reads: string[]): Identity | undefined {
  const { layout, pipelines, prefix, refuse } = site;
  const { targets } = layout.roles;
  const possible = vaultKeys(targets).length > 0;
  if (pipelines.apply && !possible) refuse(["pipelines", "apply"], "needs a vault: key in roles.targets");
  if (!(pipelines.apply ?? possible)) return undefined;
  const keysOf = (role: RoleLayout) => vaultKeys(role).slice(0, targets.threshold > 1 ? 1 : undefined);
  const own = [targets, ...layout.delegations].flatMap(keysOf);
  const keys = [...new Set([...own, ...onlineKeys(site)])];
  const share = targets.threshold > 1 ? own : undefined;
  return {
    name: `${prefix}-apply`,
    purpose: "Applies the config",
    keys,
    share,
    reads,
    publishes: true,
    store: applyRights(site),
  };
}

function watchedUrl({ settings, pipelines }: Site): { url?: string[]; url_lag?: string } {
  const { watch_url = true, url_lag } = pipelines.refresh ?? {};
  return watch_url && settings.url ? { url: [settings.url], url_lag } : {};
}
