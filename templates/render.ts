import { configJsonSchema, type Host } from "../core/index.ts";
import { s3Policies } from "./aws/s3-policies.ts";
import { trustPolicies } from "./aws/trust-policies.ts";
import { clusterFiles } from "./cluster/files.ts";
import { concourse } from "./concourse/platform.ts";
import { github } from "./github/platform.ts";
import { otherSystems } from "./identity/platform.ts";
import { type Binding, usesVault } from "./model/identity.ts";
import { type Project, projectsOf } from "./model/project.ts";
import { checkSecondReleases } from "./model/second-release.ts";
import type { Site } from "./model/site.ts";
import { upkeepOf } from "./model/upkeep.ts";
import { markOf } from "./output/folder.ts";
import { Output } from "./output/output.ts";
import type { Platform } from "./platform.ts";
import { policyOf } from "./vault/policy.ts";
import { setupScript } from "./vault/setup.ts";
import { whoCanSign } from "./vault/who-can-sign.ts";

const PLATFORMS: Platform[] = [concourse, github, otherSystems];
const FOLDERS = ["cluster", "concourse", "github", "rulesets", "aws", "s3", "steps", "vault"];
const SCHEMA = "tufseal.schema.json";

/** Adds the files of every platform's jobs, and gives the claims with which each job logs in. */
export async function renderJobs(site: Site, output: Output): Promise<{ projects: Project[]; bindings: Binding[] }> {
  const projects = projectsOf(site);
  checkSecondReleases(site, projects);
  const jobs = { site, projects, upkeep: upkeepOf(site, projects) };
  const bindings: Binding[] = [];
  for (const platform of PLATFORMS) bindings.push(...(await platform.render(jobs, output)));
  return { projects, bindings };
}

/** Every file that a config stands for, and the folders that may hold files of earlier runs. Writes nothing. */
export async function render(site: Site, out: string, host: Host): Promise<Output> {
  const output = new Output(out, FOLDERS);
  const { projects, bindings } = await renderJobs(site, output);
  const identities = [...new Set(bindings.map(({ identity }) => identity))];
  for (const [path, policy] of [...s3Policies(site, identities), ...trustPolicies(site, bindings)]) {
    output.addJson(path, policy);
  }
  for (const identity of identities.filter(usesVault)) {
    output.add(`vault/policies/${identity.name}.hcl`, policyOf(site, identity));
  }
  output.addPage("vault/who-can-sign.md", whoCanSign(site, identities));
  const inVault = bindings.filter(({ identity }) => usesVault(identity));
  const mounts = PLATFORMS.flatMap((platform) => platform.mounts(site));
  output.add("vault/setup.sh", setupScript(site, inVault, mounts, output.pathOf("vault")), "#!/bin/sh\n");
  output.addJson(SCHEMA, { $comment: markOf(SCHEMA), ...(await configJsonSchema()) });
  for (const [path, bytes] of await clusterFiles(site, projects, output.pathOf("cluster"), host)) {
    output.files.set(path, bytes);
  }
  return output;
}
