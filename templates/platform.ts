import type { Binding } from "./model/identity.ts";
import type { Project } from "./model/project.ts";
import type { Site } from "./model/site.ts";
import type { Upkeep } from "./model/upkeep.ts";
import type { Output } from "./output/output.ts";

/** All the jobs that a config stands for, whichever CI system runs them. */
export interface Jobs {
  site: Site;
  projects: Project[];
  upkeep: Upkeep;
}

/** One kind of CI system. */
export interface Platform {
  /** Adds the files of the jobs that it runs, if any, and gives the claims with which each logs in to Vault. */
  render(jobs: Jobs, output: Output): Promise<Binding[]>;
  /** The auth mounts where an earlier config may have left roles, even if this one has no job there. */
  mounts(site: Site): string[];
}
