// Settings under which a project's first release passes, and its second cannot.
import { posix } from "node:path";
import { pathMatcher } from "../../core/index.ts";
import type { Project } from "./project.ts";
import type { Site } from "./site.ts";

export function checkSecondReleases(site: Site, projects: readonly Project[]): void {
  for (const project of projects) {
    if (site.config.written.copies?.includes("plain")) checkPlainNames(project);
    checkFixedNames(project);
  }
  checkChannelFolders(projects);
}

function checkPlainNames({ channels, replace, moving, refuse }: Project): void {
  const [field] =
    Object.entries({ channels: channels.length, replace, moving: moving?.length }).find(([, on]) => on) ?? [];
  if (!field) return;
  const problem = "gives a published name new content, which copies: plain rules out, so the second time would fail";
  refuse([field], `${problem}: remove one of the two. For names without a hash that can change, use downloads`);
}

/** A name without an extension may be a folder, whose files each release may name anew. */
function checkFixedNames({ prefix, files, replace, moving = [], refuse }: Project): void {
  if (replace || prefix.includes("{release}") || files.length === 0) return;
  const names = files.map((file) => posix.basename(file));
  if (!names.every((name) => /^[^*?[{]+\.[a-z]\w*$/i.test(name)) || files.some((file) => /[*?[{]|\/$/.test(file)))
    return;
  const isMoving = moving.length > 0 ? pathMatcher(moving) : () => false;
  if (names.some((name) => isMoving(name))) return;
  const problem = `has no {release}, so the second release could not give ${names.join(", ")} new content`;
  refuse(["prefix"], `${problem}: add {release}, or name the files in moving`);
}

/** A promotion replaces all that is in its folder, and refuses to replace what was signed there. */
function checkChannelFolders(projects: readonly Project[]): void {
  const owners = new Map<string, string>();
  for (const { name, channels, refuse } of projects) {
    for (const [index, { to, name: channel }] of channels.entries()) {
      if (owners.has(to))
        refuse(["channels", index], `has the same folder as ${owners.get(to)}: give each its own, in to`);
      owners.set(to, `the channel ${channel} of ${name}`);
    }
  }
  const ownerAbove = (path: string): string | undefined =>
    path.includes("/") ? (owners.get(posix.dirname(path)) ?? ownerAbove(posix.dirname(path))) : undefined;
  const within = (owner: string) =>
    `lies within ${owner}, and a promotion replaces all that is there: choose another folder`;
  for (const { paths, channels, refuse } of projects) {
    const owner = ownerAbove(paths);
    if (owner) refuse(["prefix"], within(owner));
    for (const [index, { to }] of channels.entries()) {
      const above = ownerAbove(to);
      if (above) refuse(["channels", index], within(above));
    }
  }
}
