// What a project's entry means, for `sign --project` and for the generator alike.
import { isObject } from "../../json.ts";
import type { WrittenConfig } from "../schema.ts";

export type WrittenProject = NonNullable<WrittenConfig["projects"]>[number];

/** Stops with an error that points at a place in the config. */
export type Refuse = (place: PropertyKey[], message: string) => never;

/** The ways to say which job makes a project's releases, each by its place. */
const RELEASE_JOBS = [["build"], ["github", "workflow"], ["concourse", "job"], ["identity"]];

/** A project over the defaults. A release job that it names itself replaces one of another kind there. */
export function withDefaults(defaults: WrittenProject, project: WrittenProject, refuse: Refuse): WrittenProject {
  const jobsIn = (settings: WrittenProject) => RELEASE_JOBS.filter((place) => has(settings, place));
  const [job, other] = jobsIn(project).length > 0 ? jobsIn(project) : jobsIn(defaults);
  if (job && other) refuse(other, `does not go with ${job.join(".")}: one job makes a project's releases`);
  const dropped = jobsIn(defaults).filter((place) => place !== job);
  return withOverrides(dropped.reduce(without, defaults), project);
}

export function has(value: unknown, [key, ...rest]: PropertyKey[]): boolean {
  if (typeof key !== "string") return value !== undefined;
  return isObject(value) && has(value[key], rest);
}

function without<T extends object>(value: T, [key = "", ...rest]: string[]): T {
  const member = (value as Record<string, object>)[key];
  return { ...value, [key]: member && rest.length > 0 ? without(member, rest) : undefined };
}

/** Maps are merged key by key, and anything else is replaced. */
function withOverrides<T extends object>(base: T, overrides: T): T {
  const merged: Record<string, unknown> = { ...(base as object) };
  for (const [key, value] of Object.entries(overrides)) {
    const old = merged[key];
    merged[key] = isObject(old) && isObject(value) ? withOverrides(old, value) : value;
  }
  return merged as T;
}

/** Fills in `{name}` wherever there is text. A shell's `${name}` stays. */
export function withName<T>(value: T, name: string): T {
  if (typeof value === "string") return value.replace(/(?<![${])\{name\}/g, name) as T;
  if (Array.isArray(value)) return value.map((item) => withName(item, name)) as T;
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, withName(one, name)])) as T;
}

export function prefixOf({ prefix, files, sbom, image }: WrittenProject, name: string): string {
  return prefix ?? (image && !files?.length && !sbom?.length ? name : `${name}/{release}`);
}

/** Patterns for a project's git tags, and for the names of the releases that they become. */
export function tagsOf({ tags, tag_prefix: prefix = "" }: WrittenProject): { tags: string; releases: string } {
  const releases = tags?.startsWith(prefix) ? tags.slice(prefix.length) : (tags ?? (prefix ? "*" : "v*"));
  return { tags: prefix + releases, releases };
}

/** The levels of a prefix, with the pattern for the release's name in its place. */
export function levelsOf(prefix: string, releases: string): string[] {
  return prefix
    .replaceAll("{release}", releases)
    .replace(/\*+/g, "*")
    .split("/")
    .filter((level) => !/^\.?$/.test(level));
}
