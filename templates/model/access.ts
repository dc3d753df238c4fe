import type { Fields } from "../output/yaml.ts";
import { type Identity, usesVault } from "./identity.ts";
import type { SecretKey, Site } from "./site.ts";

/** How a platform refers to a secret. Undefined where the job needs none. */
export type Secret = (key: SecretKey, job?: string) => string | undefined;

export const isS3 = ({ settings }: Site) => /^s3:/i.test(settings.store);

/** Whether each job has a log-in to the store of its own. */
export const hasOwnLogIns = (site: Site) => isS3(site) && site.pipelines.s3_per_job === true;

/** What ends the name of a job's S3 policy, and of its own role or secrets. All that only read share one. */
export function storeUser({ prefix }: Site, identity?: Identity): string {
  return identity?.store ? identity.name.slice(prefix.length + 1) : "read";
}

/** The part of the `s3` settings that says who is asking. */
export function s3LogIn(site: Site, secret: Secret, identity?: Identity): Fields {
  const { role_arn } = site.settings.s3;
  const job = hasOwnLogIns(site) ? storeUser(site, identity) : undefined;
  if (role_arn) return { role_arn: job ? `${role_arn}-${job}` : role_arn };
  return { access_key_id: secret("s3_access_key_id", job), secret_access_key: secret("s3_secret_access_key", job) };
}

/** The settings that reach the store itself: as this identity, or else to read. */
export function storeAccess(site: Site, secret: Secret, identity?: Identity): Fields {
  const { store, trust, parallel, s3, git, http } = site.settings;
  return {
    store,
    trust,
    parallel,
    ...(isS3(site) && { s3: unlessEmpty({ ...s3, ...s3LogIn(site, secret, identity) }) }),
    ...(/^git\+https?:/i.test(store) && { git: unlessEmpty({ ...git, token: secret("git_token") }) }),
    ...(/^git\+ssh:/i.test(store) && { git: { ...git, private_key: secret("git_private_key") } }),
    http: unlessEmpty(http),
  };
}

/** The settings that read the repository as a consumer does, if the config says where that is. */
export function consumerAccess(site: Site, secret: Secret): Fields | undefined {
  const { url, targets_url, mirrors, trust, parallel } = site.settings;
  return url ? { store: url, targets_url, mirrors, trust, parallel, http: urlAccess(site, secret) } : undefined;
}

/** The `http` settings that reach `url`, with each log-in that the config gives it. */
export function urlAccess({ settings, config, pipelines: { secrets = {} } }: Site, secret: Secret): Fields | undefined {
  const { token, username, headers } = config.written.http ?? {};
  return unlessEmpty({
    ...settings.http,
    token: secrets.http_token || token ? secret("http_token") : undefined,
    username,
    password: username && secret("http_password"),
    headers: secrets.http_headers || headers ? secret("http_headers") : undefined,
  });
}

/** The settings that log in to Vault as one identity. `proof` is the platform's part of `vault.auth`. */
export function vaultAccess(site: Site, mount: string, identity: Identity, proof: Fields): Fields {
  if (!usesVault(identity)) return {};
  const auth = { method: "jwt", mount, role: identity.name, ...proof };
  const { keys, cosign } = identity;
  return {
    vault: { ...site.settings.vault, auth },
    keys: keys.length > 0 ? keys : undefined,
    cosign_key: cosign?.keys,
    cosign_images: cosign?.images.length ? cosign.images : undefined,
  };
}

export function unlessEmpty<T extends Fields>(fields: T | undefined): T | undefined {
  return Object.values(fields ?? {}).some((value) => value !== undefined) ? fields : undefined;
}
