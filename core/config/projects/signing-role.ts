import { pathMatcher } from "../../artifacts/patterns.ts";
import { nearest } from "../../schema/validate.ts";
import type { DelegationLayout, Layout } from "../layout.ts";
import { vaultKeys } from "./release-job.ts";
import type { Refuse } from "./settings.ts";

/** What is known of a project's target names before it is built. A `*` stands for what is not. */
export interface Names {
  /** The levels of the prefix. */
  folders: string[];
  /** The last level of each of `files`, and of the image. */
  files: string[];
}

export type RoleFinder = (project: string, role: string | undefined, names: Names, refuse: Refuse) => DelegationLayout;

/** Chooses each project's delegation, and refuses one that could never sign the project's names. */
export function roleFinder({ delegations }: Layout): RoleFinder {
  const byName = new Map(delegations.map((role) => [role.name, role]));
  const tops = new Map(delegations.map((role) => [role, new Set(role.paths.map((path) => path.split("/", 1)[0]))]));
  const wild = new Set(delegations.filter(({ paths }) => paths.some((path) => /^[^/]*\*/.test(path))));

  return (project, wanted, names, refuse: Refuse) => {
    const { folders, files } = names;
    const examples = files.map((file) => [...folders, file].join("/"));
    const named = byName.get(wanted ?? project);
    if (named && mayCover(named, folders)) return named;
    if (wanted && named) refuse(["role"], `has no path for ${examples[0]}: change the role's paths, or the prefix`);
    if (wanted) refuse(["role"], `is no delegation: did you mean "${nearest(wanted, [...byName.keys()])}"?`);
    const covering = delegations.filter((role) => {
      const possible = folders.length === 0 || wild.has(role) || tops.get(role)?.has(folders[0]);
      return possible && examples.every(pathMatcher(role.paths));
    });
    const role = covering.find((one) => vaultKeys(one).length > 0) ?? covering[0];
    return role ?? refuse(["prefix"], `gives names such as ${examples[0]}, which no delegation covers: add one`);
  };
}

function mayCover({ paths }: DelegationLayout, folders: string[]): boolean {
  return paths.some((path) => {
    const levels = path.split("/");
    return levels.length > folders.length && folders.every((folder, index) => overlap(folder, levels[index] ?? ""));
  });
}

function overlap(a: string, b: string): boolean {
  if (a.includes("*") === b.includes("*")) return a === b || a.includes("*");
  return a.includes("*") ? pathMatcher([a])(b) : pathMatcher([b])(a);
}
