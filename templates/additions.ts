import { dirname, resolve } from "node:path";
import { hasCode, loadTemplate, withName } from "../core/index.ts";
import type { Project } from "./model/project.ts";
import type { Site } from "./model/site.ts";
import type { PlatformName } from "./model/text.ts";
import { withTemplate } from "./output/merge.ts";
import { type Fields, isFields } from "./output/yaml.ts";

export const WHY = "which only the signing steps may hold";

/** Whose additions they are: a project's, or the refresh job's. */
type Owner = Pick<Project, "name" | "build" | "concourse" | "github" | "refuse">;

/** Refuses what a user has added, if it could get at the signing identity. */
export type CheckAdditions = (owner: Owner, files: { template?: Fields; generated: Fields; merged: Fields }) => void;

/** Merges users' templates over generated files, and keeps what they add away from the signing identity. */
export class Additions {
  readonly #site: Site;
  readonly #platform: PlatformName;
  readonly #check: CheckAdditions;
  readonly #templates = new Map<string, unknown>();

  constructor(site: Site, platform: PlatformName, check: CheckAdditions) {
    this.#site = site;
    this.#platform = platform;
    this.#check = check;
  }

  async apply(document: Fields, project: Owner): Promise<Fields> {
    const template = await this.#template(project);
    const merged = template ? (withTemplate(document, withName(template, project.name)) as Fields) : document;
    this.#check(project, { template, generated: document, merged });
    return merged;
  }

  applyToRefresh(document: Fields): Promise<Fields> {
    const { pipelines, refuse } = this.#site;
    const platform = this.#platform;
    const own = { template: pipelines[platform]?.refresh_template };
    const owner: Owner = {
      name: "refresh",
      concourse: own,
      github: own,
      refuse: (_, message) => refuse(["pipelines", platform, "refresh_template"], message),
    };
    return this.apply(document, owner);
  }

  async #template(project: Owner): Promise<Fields | undefined> {
    const platform = this.#platform;
    const written = project[platform].template;
    if (!written) return undefined;
    const place = [platform, "template"];
    const file = resolve(dirname(this.#site.config.file), withName(written, project.name));
    if (!this.#templates.has(file)) {
      const loaded = await loadTemplate(file, platform).catch((error: unknown) => {
        if (hasCode(error, "not-found")) project.refuse(place, `is not valid: ${error.message}`);
        throw error;
      });
      this.#templates.set(file, loaded);
    }
    const template = this.#templates.get(file);
    return isFields(template) ? template : project.refuse(place, "must name a file that holds a YAML map");
  }
}
