import type { Fields } from "../output/yaml.ts";
import type { Identity } from "./identity.ts";
import type { SecretKey, Site } from "./site.ts";

/** How a platform refers to a secret. Undefined where the job needs none. */
export type Secret = (key: SecretKey) => string | undefined;

/** The settings that reach the store itself. */
export function storeAccess({ settings }: Site, secret: Secret): Fields {
  const { store, trust, parallel, s3, git, http } = settings;
  const keys = () => ({
    access_key_id: secret("s3_access_key_id"),
    secret_access_key: secret("s3_secret_access_key"),
  });
  return {
    store,
    trust,
    parallel,
    ...(/^s3:/i.test(store) && { s3: unlessEmpty({ ...s3, ...(!s3.role_arn && keys()) }) }),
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
