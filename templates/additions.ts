import { dirname, resolve } from "node:path";
import { hasCode, loadTemplate } from "../core/index.ts";
import { IDENTITY } from "./concourse/parts.ts";
import type { Project } from "./model/project.ts";
import type { Site } from "./model/site.ts";
import { OLD_VARIABLE, type Platform } from "./model/text.ts";
import { withName, withTemplate } from "./output/merge.ts";
import { type Fields, isFields } from "./output/yaml.ts";

const WHY = "which only the signing steps may hold";

/** Whose additions they are: a project's, or the refresh job's. */
type Owner = Pick<Project, "name" | "build" | "concourse" | "github" | "refuse">;

/** Merges users' templates over generated files, and keeps what they add away from the signing identity. */
export class Additions {
  readonly #site: Site;
  readonly #templates = new Map<string, unknown>();

  constructor(site: Site) {
    this.#site = site;
  }

  async apply(document: Fields, project: Owner, platform: Platform): Promise<Fields> {
    const template = await this.#template(project, platform);
    const merged = template ? (withTemplate(document, withName(template, project.name)) as Fields) : document;
    if (platform === "concourse") this.#checkConcourse(project, template);
    else if (template) checkWorkflow(project, document, merged);
    return merged;
  }

  applyToRefresh(document: Fields, platform: Platform): Promise<Fields> {
    const { pipelines, refuse } = this.#site;
    const own = { template: pipelines[platform]?.refresh_template };
    const owner: Owner = {
      name: "refresh",
      concourse: own,
      github: own,
      refuse: (_, message) => refuse(["pipelines", platform, "refresh_template"], message),
    };
    return this.apply(document, owner, platform);
  }

  async #template(project: Owner, platform: Platform): Promise<Fields | undefined> {
    const written = project[platform].template;
    if (!written) return undefined;
    const place = [platform, "template"];
    const file = resolve(dirname(this.#site.config.file), withName(written, project.name));
    const key = `${platform} ${file}`;
    if (!this.#templates.has(key)) {
      const loaded = await loadTemplate(file, platform).catch((error: unknown) => {
        if (hasCode(error, "not-found")) project.refuse(place, `is not valid: ${error.message}`);
        throw error;
      });
      this.#templates.set(key, loaded);
    }
    const template = this.#templates.get(key);
    return isFields(template) ? template : project.refuse(place, "must name a file that holds a YAML map");
  }

  #checkConcourse({ concourse, build, refuse }: Owner, template: Fields | undefined): void {
    const { before_build, after_build, after_publish } = concourse;
    for (const [variable, secret] of Object.entries(build?.secrets ?? {})) {
      if (secret.includes(IDENTITY)) refuse(["build", "secrets", variable], `names ${IDENTITY}, ${WHY}`);
    }
    for (const [key, added] of Object.entries({ before_build, after_build, after_publish, template })) {
      if (!added) continue;
      if (JSON.stringify(added).includes(IDENTITY)) refuse(["concourse", key], `names ${IDENTITY}, ${WHY}`);
      const [oldVariable, why] = OLD_VARIABLE;
      if (oldVariable.test(JSON.stringify(added))) refuse(["concourse", key], why);
      if (key === "after_publish" || concourse.allow_task_files || !hasTaskFile(added)) continue;
      const risk = "Concourse fills in that file's variables, so whoever can edit it can get the signing identity";
      const fix = "Give its config in place, or set concourse.allow_task_files";
      refuse(["concourse", key], `has a task with file: ${risk}. ${fix}`);
    }
  }
}

function hasTaskFile(value: unknown): boolean {
  if (isFields(value) && value.task && value.file) return true;
  return typeof value === "object" && value !== null && Object.values(value).some(hasTaskFile);
}

/** Vault cannot tell one job of a workflow from another, so any job that can get a token can sign. */
function checkWorkflow({ refuse }: Owner, generated: Fields, merged: Fields): void {
  const getsToken = (holder: unknown) => {
    const permissions = (isFields(holder) && holder.permissions) || merged.permissions;
    return permissions === "write-all" || (isFields(permissions) && permissions["id-token"] === "write");
  };
  const before = generated.jobs as Record<string, Fields | undefined>;
  for (const [name, job] of Object.entries(isFields(merged.jobs) ? merged.jobs : {})) {
    const hadToken = (before[name]?.permissions as Fields | undefined)?.["id-token"];
    // With a cloud role, `verify` needs a token to read the store, and it is no place for a user's step then.
    const mayHold = hadToken && (name !== "verify" || JSON.stringify(job) === JSON.stringify(before[name]));
    if (!job || mayHold || !getsToken(job)) continue;
    refuse(["github", "template"], `gives the job ${JSON.stringify(name)} an identity token, ${WHY}`);
  }
}
