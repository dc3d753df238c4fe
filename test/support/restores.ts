// Machines that publish to one store, and a backup of that store.
import { cpSync, rmSync } from "node:fs";
import { run } from "../../core/index.ts";
import type { Site } from "./site.ts";

/** Runs operations in this process, on a machine with a cache of its own. Its warnings collect in `warnings`. */
export function machine(s: Site, name: string, env = {}) {
  const warnings: string[] = [];
  const emit = (event) => event.type === "warning" && warnings.push(event.message);
  const job = (operation, request = {}) =>
    run(operation, { cache: `caches/${name}`, ...request }, { cwd: s.dir, env: { ...s.env, ...env }, emit });
  return Object.assign(job, { warnings });
}

/** Gives the function that puts the store back as it is now. */
export function backUp(s: Site) {
  const backup = s.path(s.home, `backup-${s.live("timestamp").signed.version}`);
  cpSync(s.path("repository"), backup, { recursive: true });
  return () => {
    rmSync(s.path("repository"), { recursive: true, force: true });
    cpSync(backup, s.path("repository"), { recursive: true });
  };
}

export const liveSnapshot = (s: Site) => String(s.live("snapshot").signed.version);
