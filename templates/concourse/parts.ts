import { storeAccess, vaultAccess } from "../model/access.ts";
import { type GitRepository, type ImageName, imageName } from "../model/addresses.ts";
import type { Binding, Identity } from "../model/identity.ts";
import { type SecretKey, type Site, secretName } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";

/** The variable source that gives a job its identity token. */
export const IDENTITY = "tufseal-identity";

export interface PipelineName {
  name: string;
  team: string;
  /** Below the output folder. */
  file: string;
}

export interface Pipeline extends PipelineName {
  document: Fields;
  bindings: Binding[];
}

export const teamOf = ({ pipelines }: Site) => pipelines.concourse?.team ?? "main";

export const secretsOf = (site: Site) => (key: SecretKey) => `((${secretName(site, key)}))`;

export function tufsealImage({ pipelines, refuse }: Site): Fields {
  const place = ["pipelines", "concourse", "image"];
  const { repository, tag = "latest", digest } = imageName(pipelines.concourse?.image, place, refuse);
  if (digest) refuse(place, "must name a tag: Concourse cannot pin a resource type to a digest");
  return { repository, tag };
}

/** The sections that a pipeline which signs starts with. */
export function preamble(site: Site): Fields {
  return {
    var_sources: [{ name: IDENTITY, type: "idtoken", config: { audience: [site.audience], subject_scope: "job" } }],
    resource_types: [{ name: "tufseal", type: "registry-image", source: tufsealImage(site) }],
  };
}

/** A resource on the store. Its `source` holds no signing identity, so its checks and its gets have none. */
export function storeResource(site: Site, name: string, more: Fields): Fields {
  return { name, type: "tufseal", icon: "seal", source: { ...storeAccess(site, secretsOf(site)), ...more } };
}

/** The `params` that give one `put` an identity. */
export function signingParams(site: Site, identity: Identity): Fields {
  return vaultAccess(site, "concourse", identity, { jwt: `((${IDENTITY}:token))` });
}

export function bind(identity: Identity, team: string, pipeline: string, job: string): Binding {
  return { platform: "concourse", identity, claims: { team, pipeline, job } };
}

export function gitSource(site: Site, { url, ssh }: GitRepository, isPrivate = false): Fields {
  const secret = secretsOf(site);
  if (ssh) return { uri: url, private_key: secret("source_private_key") };
  return { uri: url, ...(isPrivate && { username: "x-access-token", password: secret("source_token") }) };
}

export function imageResource(name: string, { repository, tag = "latest" }: ImageName): Fields {
  return { name, type: "registry-image", icon: "docker", source: { repository, tag } };
}
