import type { Binding } from "../model/identity.ts";
import type { Project } from "../model/project.ts";
import { githubSlug, type Site } from "../model/site.ts";
import type { Refuse } from "../model/text.ts";

/** One place in the config that may give the IDs of a repository. */
interface Source {
  slug: string | undefined;
  given: { repository_id?: string; owner_id?: string };
  refuse: Refuse;
}

/** A name is free for anyone to take after a rename or a deletion. An ID is never given out again. */
export function withIds(site: Site, projects: Project[], bindings: Binding[]): Binding[] {
  const sources: Source[] = [
    {
      slug: githubSlug(site, site.repository),
      given: site.pipelines.github ?? {},
      refuse: (place, message) => site.refuse(["pipelines", ...place], message),
    },
    ...projects.map(({ source, github, refuse }) => ({ slug: githubSlug(site, source), given: github, refuse })),
  ];
  const repositoryId = idFinder(sources, "repository_id", (slug) => slug);
  const ownerId = idFinder(sources, "owner_id", (slug) => slug.replace(/\/.*/, ""));
  return bindings.map((binding) => {
    const { repository = "" } = binding.claims;
    const [id, owner] = [repositoryId(repository), ownerId(repository)];
    const ids = { ...(id && { repository_id: id }), ...(owner && { repository_owner_id: owner }) };
    return { ...binding, claims: { ...binding.claims, ...ids } };
  });
}

/** Whether the claims know a GitHub repository by its name alone. */
export function lacksId({ repository, repository_id, repository_owner_id }: Binding["claims"]): boolean {
  return Boolean(repository) && !repository_id && !repository_owner_id;
}

function idFinder(sources: Source[], key: keyof Source["given"], nameOf: (slug: string) => string) {
  const ids = new Map<string, string>();
  const names = new Map<string, string>();
  for (const { slug, given, refuse } of sources) {
    const id = given[key];
    if (!slug || !id) continue;
    const name = nameOf(slug).toLowerCase();
    const [otherId = id, otherName = name] = [ids.get(name), names.get(id)];
    if (otherId !== id) refuse(["github", key], `is ${id}, but the config also gives ${otherId} for ${name}`);
    if (otherName !== name) refuse(["github", key], `is the ID of ${otherName}, so it cannot be that of ${name}`);
    ids.set(name, id);
    names.set(id, name);
  }
  return (slug: string) => ids.get(nameOf(slug).toLowerCase());
}
