import { storeAccess, vaultAccess } from "../model/access.ts";
import { type GitRepository, type ImageName, imageName } from "../model/addresses.ts";
import type { Binding, Identity } from "../model/identity.ts";
import { type SecretKey, type Site, secretName } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";

/** Starts the name of each variable source that gives a job its identity token. */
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

export function tufsealImage(site: Site): Fields {
  const { pipelines, refuse } = site;
  const place = ["pipelines", "concourse", "image"];
  const { repository, tag = "latest", digest } = imageName(pipelines.concourse?.image, place, refuse);
  if (digest) refuse(place, "must name a tag: Concourse cannot pin a resource type to a digest");
  return { repository, tag, ...pullAccess(site, pipelines.concourse?.private_image) };
}

/** What registry-image needs to pull from a private registry. */
export function pullAccess(site: Site, isPrivate = false): Fields | undefined {
  if (!isPrivate) return undefined;
  const { ca_cert } = site.settings.registry;
  const secret = secretsOf(site);
  return { username: secret("pull_username"), password: secret("pull_password"), ca_certs: ca_cert && [ca_cert] };
}

const tokenSource = ({ job }: Identity) => (job ? `${IDENTITY}-${job}` : IDENTITY);

/** The sections that a pipeline which signs starts with. */
export function preamble(site: Site, ...identities: Identity[]): Fields {
  return {
    // Concourse's secret cache hands one token to all sources whose configs are equal. The second audience parts them.
    var_sources: identities.map((identity) => ({
      name: tokenSource(identity),
      type: "idtoken",
      config: { audience: [site.audience, identity.name], subject_scope: "job" },
    })),
    resource_types: [{ name: "tufseal", type: "registry-image", source: tufsealImage(site) }],
  };
}

/** A resource on the store. Its `source` holds no signing identity, so its checks and its gets have none. */
export function storeResource(site: Site, name: string, more: Fields): Fields {
  return { name, type: "tufseal", icon: "seal", source: { ...storeAccess(site, secretsOf(site)), ...more } };
}

/** The `params` that give one `put` an identity. */
export function signingParams(site: Site, identity: Identity): Fields {
  return vaultAccess(site, "concourse", identity, { jwt: `((${tokenSource(identity)}:token))` });
}

export function bind(identity: Identity, team: string, pipeline: string, job: string): Binding {
  return { platform: "concourse", identity, claims: { team, pipeline, job } };
}

export function gitSource(site: Site, { url, ssh }: GitRepository, isPrivate = false): Fields {
  const secret = secretsOf(site);
  if (ssh) return { uri: url, private_key: secret("source_private_key") };
  return { uri: url, ...(isPrivate && { username: "x-access-token", password: secret("source_token") }) };
}

export function imageResource(name: string, { repository, tag = "latest" }: ImageName, access?: Fields): Fields {
  return { name, type: "registry-image", icon: "docker", source: { repository, tag, ...access } };
}
