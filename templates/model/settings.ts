import { type Config, isInline, portableTrust, readTextFile, type WrittenConfig } from "../../core/index.ts";
import { checkNoCredentials, type Refuse } from "./text.ts";

type Nested<Key extends keyof WrittenConfig> = NonNullable<WrittenConfig[Key]>;

/** The config's settings as a job elsewhere needs them: with no secret, and no path of this machine. */
export interface JobSettings {
  store: string;
  url?: string;
  targets_url?: string;
  mirrors?: string[];
  parallel?: number;
  trust: Nested<"trust">;
  vault: Omit<Nested<"vault">, "auth"> & { address: string };
  s3: Nested<"s3">;
  git: Nested<"git">;
  http: Nested<"http">;
  registry: Nested<"registry">;
}

const VAULT_PATH = /^\/?\w[\w.-]*(\/\w[\w.-]*)*\/?$/;

/** Each setting is copied by name, so that one added later cannot carry a secret into a generated file. */
export async function jobSettings(config: Config, refuse: Refuse, warn: (text: string) => void): Promise<JobSettings> {
  const { store, url, targets_url, mirrors, parallel, vault = {}, s3 = {}, git = {}, http = {} } = config.written;
  const { registry = {}, cosign_key = [] } = config.written;
  const { address, namespace, mount, tls_server_name, timeout, watermark } = vault;
  if (!store || /^(https?|notary\+\w+):/i.test(store)) {
    refuse(["store"], "must be a store that jobs can write: s3://, git+https:// or git+ssh://");
  }
  if (!/^(s3|git\+(https?|ssh)):/i.test(store)) {
    warn("the store is a folder, which jobs reach only where their machines share it: consider s3:// or git+https://");
  }
  if (!address) refuse(["vault", "address"], "is required: generated jobs log in to Vault and sign there");
  for (const key of ["client_cert", "client_key", "headers"] as const) {
    if (vault[key]) warn(`vault.${key} is a credential, so generated jobs do not get it`);
  }
  if (cosign_key.length > 0 && !cosign_key.some((key) => key.startsWith("vault:"))) {
    warn("cosign_key has no vault: key, so generated jobs sign no image in its registry, and remove no signature");
  }
  for (const [key, path] of Object.entries({ mount, watermark })) {
    if (typeof path === "string" && !VAULT_PATH.test(path))
      refuse(["vault", key], "must be a path of letters, digits, _ . and -");
  }
  for (const [key, value] of Object.entries({ store, url, targets_url })) checkNoCredentials(value, [key], refuse);
  for (const mirror of mirrors ?? []) checkNoCredentials(mirror, ["mirrors"], refuse);
  checkNoCredentials(address, ["vault", "address"], refuse);
  checkNoCredentials(s3.endpoint, ["s3", "endpoint"], refuse);

  const certificate = async (server: "vault" | "http" | "registry") => {
    const given = config.settings[server]?.ca_cert;
    const pem = given && (isInline(given) ? given : await readTextFile(given, `${server}.ca_cert`));
    if (pem?.includes("PRIVATE KEY")) refuse([server, "ca_cert"], "holds a private key: give only the certificate");
    return pem;
  };
  const trust = await portableTrust(config.settings.trust ?? {});
  if (trust.tofu) refuse(["trust", "tofu"], "cannot serve a job, for which every use is the first: pin a root");
  if (new Set(trust.keys).size > 1 && !trust.threshold)
    refuse(["trust", "keys"], "needs trust.threshold: how many must sign");
  if (trust.ca?.includes("PRIVATE KEY")) refuse(["trust", "ca"], "holds a private key: give only the certificate");
  const { endpoint, region, path_style, role_arn, single_writer, server_side_encryption, sse_kms_key_id } = s3;
  return {
    store,
    url,
    targets_url,
    mirrors,
    parallel,
    trust,
    vault: {
      address,
      namespace,
      mount,
      plain_http: vault.plain_http,
      ca_cert: await certificate("vault"),
      tls_server_name,
      timeout,
      watermark,
    },
    s3: {
      endpoint,
      region,
      path_style,
      role_arn,
      single_writer,
      server_side_encryption,
      sse_kms_key_id,
      plain_http: s3.plain_http,
    },
    git: {
      username: git.username,
      known_hosts: git.known_hosts,
      max_file_mib: git.max_file_mib,
      plain_http: git.plain_http,
    },
    http: { ca_cert: await certificate("http"), timeout: http.timeout, plain_http: http.plain_http },
    registry: { ca_cert: await certificate("registry"), host: registry.host, plain_http: registry.plain_http },
  };
}
