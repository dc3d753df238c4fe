import { roleAudienceOf } from "../../core/index.ts";
import { hasOwnLogIns, s3LogIn, storeAccess, unlessEmpty, vaultAccess } from "../model/access.ts";
import { type GitRepository, type ImageName, imageName } from "../model/addresses.ts";
import { type Binding, type Identity, usesVault } from "../model/identity.ts";
import type { Request } from "../model/job.ts";
import { hostOf, registrySecret, registrySettings } from "../model/registry.ts";
import { authMount, type SecretKey, type Site, secretName } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";

/** Starts the name of each variable source that gives a job its identity token. */
export const IDENTITY = "tufseal-identity";

/** Concourse's tokens name no build, so the token's own ID stands for the run. */
const RUN_CLAIMS = ["team", "pipeline", "job", "jti"];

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

export const secretsOf = (site: Site) => (key: SecretKey, job?: string) => `((${secretName(site, key, job)}))`;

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

export const tokenOf = (identity: Identity) => `((${tokenSource(identity)}:token))`;

/** One for each identity, also because Concourse's secret cache hands one token to all sources whose configs are equal. */
const audienceOf = ({ audience }: Site, { name }: Identity) => roleAudienceOf(audience, name);

/** The workers' own credentials are every job's, so a job proves itself to AWS with a token, as it does to Vault. */
const assumesOwnRole = (site: Site) => hasOwnLogIns(site) && Boolean(site.settings.s3.role_arn);

/** The sections that a pipeline which signs starts with. */
export function preamble(site: Site, ...identities: Identity[]) {
  const source = (name: string, audience: string) => ({
    name,
    type: "idtoken",
    config: { audience: [audience], subject_scope: "job" },
  });
  const sources = identities.flatMap((identity) => [
    ...(usesVault(identity) ? [source(tokenSource(identity), audienceOf(site, identity))] : []),
    ...(assumesOwnRole(site) ? [source(`${tokenSource(identity)}_aws`, identity.name)] : []),
  ]);
  return {
    var_sources: sources.length > 0 ? sources : undefined,
    resource_types: [{ name: "tufseal", type: "registry-image", source: tufsealImage(site) }],
  };
}

/** A resource on the store. Its `source` holds no signing identity, so its checks and its gets have none. */
export function storeResource(site: Site, name: string, more: Fields): Fields {
  return { name, type: "tufseal", icon: "seal", source: { ...storeAccess(site, secretsOf(site)), ...more } };
}

/** A request as the `params` of a `put`, with the fields by which the resource reads a value from a file. */
export function requestParams({
  command,
  ...input
}: Request & { expect_file?: string; release_file?: string }): Fields {
  return command === "sign" ? input : { [command]: unlessEmpty(input) ?? true };
}

/** The `params` that give one `put` an identity. */
export function signingParams(site: Site, identity: Identity, apart = false): Fields {
  const [image] = identity.cosign?.images ?? [];
  const web_identity_token = assumesOwnRole(site) ? `((${tokenSource(identity)}_aws:token))` : undefined;
  return {
    ...(hasOwnLogIns(site) && { s3: { ...s3LogIn(site, secretsOf(site), identity), web_identity_token } }),
    ...(image && { registry: registryAccess(site, image, apart) }),
    ...vaultAccess(site, authMount(site, "concourse"), identity, { jwt: tokenOf(identity) }),
  };
}

/** A `put` has one log-in, so a job that looks after several registries makes one for each. */
export function signingParamsByRegistry(site: Site, identity: Identity): Fields[] {
  const { keys = [], images = [] } = identity.cosign ?? {};
  const hosts = [...new Set(images.map(hostOf))];
  if (hosts.length < 2) return [signingParams(site, identity)];
  return hosts.map((host) => {
    const cosign = { keys, images: images.filter((image) => hostOf(image) === host) };
    return signingParams(site, { ...identity, cosign }, true);
  });
}

export function bind(site: Site, identity: Identity, team: string, pipeline: string, job: string): Binding {
  const issuer = {
    mount: authMount(site, "concourse"),
    url: site.pipelines.concourse?.url,
    userClaim: "pipeline",
    runClaims: RUN_CLAIMS,
  };
  return { issuer, identity, audience: audienceOf(site, identity), claims: { team, pipeline, job } };
}

/** Release tools mark the commit that they tag with [skip ci], which the git resource would pass over. */
export function gitSource(site: Site, { url, ssh }: GitRepository, isPrivate = false): Fields {
  const secret = secretsOf(site);
  const https = isPrivate && { username: "x-access-token", password: secret("source_token") };
  return { uri: url, ...(ssh ? { private_key: secret("source_private_key") } : https), disable_ci_skip: true };
}

/** At a depth of 1 the git resource asks for any ref that ends in the branch's name, such as backup/main. */
export function configSource(site: Site): Fields {
  return { ...gitSource(site, site.repository, site.pipelines.private), branch: site.branch, version_depth: 2 };
}

/** A task's own image. With a digest it is fetched without a check, so it needs no tag. */
export function taskImage({ repository, tag, digest }: ImageName, access?: Fields): Fields {
  return { type: "registry-image", source: { repository, tag, ...access }, version: digest && { digest } };
}

/** The pin is the resource's: a step's is only looked up in the history, which lacks a digest that the tag has left. */
export function imageResource(
  name: string,
  { repository, tag = "latest", digest }: ImageName,
  access?: Fields,
): Fields {
  const source = { repository, tag, ...access };
  return { name, type: "registry-image", icon: "docker", source, version: digest && { tag, digest } };
}

export function registryAccess(site: Site, image: string, apart = false): Fields {
  const secret = (key: "registry_username" | "registry_password") =>
    `((${registrySecret(site, key, apart ? image : undefined)}))`;
  return {
    ...registrySettings(site, image),
    username: secret("registry_username"),
    password: secret("registry_password"),
  };
}
