import { checkNoCredentials, type Place, type Refuse } from "./text.ts";

export interface GitRepository {
  url: string;
  ssh: boolean;
  host: string;
  /** `owner/name`, if the path has that form. */
  slug?: string;
}

export interface ImageName {
  repository: string;
  tag?: string;
  digest?: string;
}

const GIT_URL = /^(?:([a-z+]+):\/\/(?:[^/@]*@)?([^/:]*)(?::\d+)?\/|[\w.-]+@([\w.-]+):)([^\s#]+)/i;
const IMAGE =
  /^([a-z0-9][\w.-]*(?::\d+(?=\/))?(?:\/[a-z0-9][a-z0-9._-]*)*)(?::(\w[\w.-]*))?(?:@(sha256:[0-9a-f]{64}))?$/;

export function parseGitUrl(url: string): GitRepository | undefined {
  const [, scheme = "ssh", host, scpHost, path] = GIT_URL.exec(url) ?? [];
  if (!path) return undefined;
  const slug = /^(\w[\w.-]*\/(?!\.+(?:git)?\/?$)[\w.-]+?)(?:\.git)?\/?$/.exec(path)?.[1];
  return { url, ssh: scheme.endsWith("ssh"), host: (host ?? scpHost ?? "").toLowerCase(), slug };
}

export function gitRepository(url: string | undefined, place: Place, refuse: Refuse): GitRepository {
  if (!url) refuse(place, "is required: the URL of a git repository");
  checkNoCredentials(url, place, refuse);
  const repository = /[\s#]/.test(url) ? undefined : parseGitUrl(url);
  return repository ?? refuse(place, "must be a git URL, as in https://github.com/example/app.git");
}

export function imageName(reference: string | undefined, place: Place, refuse: Refuse): ImageName {
  if (!reference) refuse(place, "is required: the name of a container image");
  const [, repository, tag, digest] = IMAGE.exec(reference) ?? [];
  return repository
    ? { repository, tag, digest }
    : refuse(place, "must name an image in lower case, as in example.com/app:1");
}

/** The host that `docker login` is given. Docker Hub has none. */
export function registryOf(repository: string): string | undefined {
  return /^(localhost|[^/]*[.:][^/]*)\//.exec(repository)?.[1];
}
