import { TufsealError } from "../../errors.ts";

/** An image's name in a registry, with Docker Hub's short forms spelt out. */
export interface Reference {
  /** With its host, as in `docker.io/library/alpine`. */
  repository: string;
  /** Absent only where a digest stands alone. */
  tag?: string;
  /** In hex. */
  sha256?: string;
}

export type TaggedReference = Reference & { tag: string };

export const DOCKER_HUB = "docker.io";
const HUB_ALIASES = new Set([DOCKER_HUB, "index.docker.io", "registry-1.docker.io"]);
const MOST_NAME_CHARACTERS = 255;

const HOST = /^(?:[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?|\[[0-9a-f:]+\])(?::\d{1,5})?$/;
const SEGMENT = /^[a-z0-9]+(?:(?:\.|__?|-+)[a-z0-9]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;

export function isTag(text: string): boolean {
  return TAG.test(text);
}

export function isSameTag(one: Reference | undefined, other: TaggedReference): boolean {
  return one?.repository === other.repository && one.tag === other.tag;
}

export function canonicalHost(host: string): string {
  return HUB_ALIASES.has(host.toLowerCase()) ? DOCKER_HUB : host.toLowerCase();
}

/** Reads `[HOST/]PATH[:TAG][@sha256:HEX]` as Docker does, or a chart's name as Helm does. */
export function parseReference(text: string): Reference {
  // What stands before an `@` that starts no digest may be a password.
  const shown = /@(?!sha\d+:)/.test(text) ? `…${text.slice(text.lastIndexOf("@"))}` : text;
  const refuse = (why: string) => new TufsealError("usage", `${JSON.stringify(shown)} is not an image's name: ${why}`);

  const [named = "", digest, ...more] = text.replace(/^(?:docker|oci):\/\//, "").split("@");
  if (more.length > 0 || (digest !== undefined && !/^sha256:[0-9a-f]{64}$/.test(digest))) {
    throw refuse("after @ comes sha256: and 64 lower-case hex digits");
  }
  if (named.includes("://")) throw refuse("leave out the scheme, as in registry.example.com/app:v1");

  const colon = named.indexOf(":", named.lastIndexOf("/") + 1);
  // A tag cannot hold the `+` of a version, so Helm stores it as `_`.
  const tag = colon >= 0 ? named.slice(colon + 1).replaceAll("+", "_") : digest ? undefined : "latest";
  if (tag !== undefined && !isTag(tag)) {
    throw refuse("a tag has up to 128 letters, digits, _ . and -, and starts with neither . nor -");
  }

  const name = colon >= 0 ? named.slice(0, colon) : named;
  if (name.length > MOST_NAME_CHARACTERS) throw refuse(`it is over ${MOST_NAME_CHARACTERS} characters`);
  const segments = name.split("/");
  const hasHost = segments.length > 1 && /[.:]|^localhost$/.test(segments[0] ?? "");
  const host = hasHost ? canonicalHost(segments.shift() ?? "") : DOCKER_HUB;
  if (!HOST.test(host) || !URL.canParse(`https://${host}`)) throw refuse("its registry is not a host name");
  if (!segments.every((segment) => SEGMENT.test(segment))) {
    throw refuse("a repository has lower-case letters and digits, joined by / . _ or -");
  }
  if (host === DOCKER_HUB && segments.length === 1) segments.unshift("library");

  return { repository: [host, ...segments].join("/"), ...(tag && { tag }), ...(digest && { sha256: digest.slice(7) }) };
}

/** What is signed is a tag, so a digest alone will not do. */
export function parseTagged(text: string): TaggedReference {
  const { tag, ...rest } = parseReference(text);
  if (tag) return { ...rest, tag };
  throw new TufsealError("usage", `${text} has no tag: write ${rest.repository}:TAG@sha256:${rest.sha256}`);
}

export function hostOf(repository: string): string {
  return repository.slice(0, repository.indexOf("/"));
}

export function pathOf(repository: string): string {
  return repository.slice(repository.indexOf("/") + 1);
}
