import { has, type WrittenProject } from "../../core/index.ts";
import type { GitRepository } from "./addresses.ts";
import { githubHost, githubSlug, type Site } from "./site.ts";
import type { PlatformName, Refuse } from "./text.ts";

/** A job that a team has written itself, and that makes a project's releases in place of a generated one. */
export type OwnJob =
  | { kind: "github"; slug: string; workflow: string }
  | { kind: "concourse"; pipeline: string; job: string }
  | { kind: "identity"; identity: NonNullable<WrittenProject["identity"]> };

/** Where a pasted step checks out the config. */
export const CONFIG_FOLDER = "tufseal-config";

/** These shape the generated build. In `defaults` they are meant for the other projects. */
const FOR_A_BUILD = [
  ["checkout"],
  ["image", "context"],
  ["image", "dockerfile"],
  ...["before_build", "after_build", "after_publish", "template", "runner", "timeout"].map((key) => ["github", key]),
  ...["before_build", "after_build", "old_tags"].map((key) => ["concourse", key]),
];

export const namesOwnJob = ({ github, concourse, identity }: WrittenProject) =>
  Boolean(github?.workflow || concourse?.job || identity);

export function refuseBuildSettings(entry: WrittenProject, refuse: Refuse): void {
  const unused = FOR_A_BUILD.find((place) => has(entry, place));
  if (unused) refuse(unused, "has no effect, since no build is generated for a job of your own: remove it");
}

export function ownJobOf(
  site: Site,
  written: WrittenProject,
  source: GitRepository,
  refuse: Refuse,
): OwnJob | undefined {
  const { github: { workflow } = {}, concourse: { job: named } = {}, identity } = written;
  if (identity) return { kind: "identity", identity };
  if (!workflow && !named) return undefined;
  const [kind, key] = workflow ? (["github", "workflow"] as const) : (["concourse", "job"] as const);
  if (!site.platforms.includes(kind))
    refuse([kind, key], `needs pipelines.${kind}, which says where its step finds tufseal`);
  if (workflow) {
    const slug = githubSlug(site, source);
    if (slug) return { kind: "github", slug, workflow };
    refuse(
      ["source"],
      `is not a repository on ${githubHost(site.pipelines)}, so it has no workflow: see pipelines.github.host`,
    );
  }
  const [pipeline = "", job = ""] = named?.split("/") ?? [];
  return { kind: "concourse", pipeline, job };
}

/** The platform of its approvals and channels. On GitHub they run beside the config, where the team cannot edit them. */
export function platformsBeside(site: Site, { kind }: OwnJob, wanted: PlatformName[] | undefined): PlatformName[] {
  const possible = site.platforms.filter((one) => one !== "github" || githubSlug(site, site.repository));
  const chosen =
    possible.find((one) => one === kind) ??
    possible.find((one) => wanted?.length === 1 && one === wanted[0]) ??
    possible.find((one) => one === site.upkeep);
  return chosen ? [chosen] : [];
}
