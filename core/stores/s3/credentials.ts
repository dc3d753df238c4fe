import type { Agent } from "node:http";
import type { S3ClientConfig } from "@aws-sdk/client-s3";
import { backOff } from "../../concurrency.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { type PlainHttp, refusingAgent, requireEncrypted } from "../../net/plain-http.ts";
import type { Settings } from "../../schema/settings.ts";
import { profileName } from "./profile.ts";

export type Provider = Extract<S3ClientConfig["credentials"], (...args: never[]) => unknown>;
type Identity = Awaited<ReturnType<Provider>>;
type S3Settings = NonNullable<Settings["s3"]>;

/** How to reach STS. */
export interface StsConfig {
  region: string;
  endpoint?: string;
  requestHandler: { httpAgent?: Agent; httpsAgent?: Agent; connectionTimeout: number; socketTimeout: number };
}

/** The server that the credentials are for. */
export interface Recipient {
  url: URL | undefined;
  plain: PlainHttp;
}

const RENEW_WITHIN_MS = 5 * 60_000;
const STS_ATTEMPTS = 5;
/** STS says to retry these, with a new token. The SDK retries only throttling and its servers' faults. */
const STS_PASSING = /^(InvalidIdentityToken|IDPCommunicationError|ExpiredToken)(Exception)?$/;
const NONE_FOUND = "Could not load credentials from any providers";

/** Undefined if there are none anywhere: a public bucket can still be read. */
export async function findCredentials(
  s3: S3Settings,
  host: Host,
  sts: StsConfig,
  { url, plain }: Recipient,
): Promise<Provider | undefined> {
  // The SDK may ask STS unbidden, as for a profile with a role. Its reply holds keys, whatever the request held.
  const httpAgent = sts.endpoint && refusingAgent(new URL(sts.endpoint), "a request for a role's keys", plain);
  const guarded = httpAgent ? { ...sts, requestHandler: { ...sts.requestHandler, httpAgent } } : sts;
  const provider = await firstProvider(s3, host, guarded);
  // A secret key only signs, and never travels.
  if (url && (await provider?.())?.sessionToken) requireEncrypted(url, "an AWS session token", plain);
  return provider;
}

async function firstProvider(s3: S3Settings, host: Host, sts: StsConfig): Promise<Provider | undefined> {
  const keys = keysOf(s3, host);
  if (s3.web_identity_token && !s3.role_arn)
    throw new TufsealError("usage", "`s3.web_identity_token` needs `s3.role_arn`");
  if (keys && !s3.role_arn) return async () => keys;
  const provider = renewing(await providerOf(s3, keys, host, sts), s3.role_arn, host);
  try {
    await provider();
    return provider;
  } catch (error) {
    if (!s3.role_arn && messageOf(error).endsWith(NONE_FOUND)) return undefined;
    throw error;
  }
}

function keysOf(s3: S3Settings, { env }: Host): Identity | undefined {
  const given = s3.access_key_id ?? s3.secret_access_key ?? s3.session_token;
  const [accessKeyId, secretAccessKey, sessionToken] = (
    given
      ? [s3.access_key_id, s3.secret_access_key, s3.session_token]
      : [env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN]
  ).map((value) => value?.trim() || undefined);
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  if (given) throw new TufsealError("usage", "give both `s3.access_key_id` and `s3.secret_access_key`");
  return undefined;
}

async function providerOf(s3: S3Settings, keys: Identity | undefined, host: Host, clientConfig: StsConfig) {
  const sdk = await import("@aws-sdk/credential-providers");
  const { role_arn: roleArn, web_identity_token: token } = s3;
  const { env } = host;
  const usual = sdk.fromNodeProviderChain({
    clientConfig: { requestHandler: clientConfig.requestHandler },
    parentClientConfig: { region: async () => clientConfig.region },
    profile: profileName(host),
    filepath: env.AWS_SHARED_CREDENTIALS_FILE,
    configFilepath: env.AWS_CONFIG_FILE,
  });
  if (!roleArn) return usual;
  const roleSessionName = env.AWS_ROLE_SESSION_NAME || "tufseal";
  const identityToken = async () => token?.trim() ?? host.identityToken?.("sts.amazonaws.com");
  const byKeys = sdk.fromTemporaryCredentials({
    masterCredentials: keys ?? usual,
    params: { RoleArn: roleArn, RoleSessionName: roleSessionName },
    clientConfig,
  });
  return async () => {
    const webIdentityToken = token || !keys ? await identityToken() : undefined;
    if (!webIdentityToken) return byKeys();
    return sdk
      .fromWebToken({ roleArn, roleSessionName, webIdentityToken, clientConfig })()
      .catch((error) => {
        if (error instanceof TufsealError) throw error;
        throw Object.assign(new Error(messageOf(error).replaceAll(webIdentityToken, "***")), { name: error.name });
      });
  };
}

async function retrying(provider: Provider, { signal }: Host): Promise<Identity> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await provider();
    } catch (error) {
      if (attempt === STS_ATTEMPTS || !(error instanceof Error && STS_PASSING.test(error.name))) throw error;
      await backOff(attempt, 200, 3000, signal);
    }
  }
}

/** Asks once, and again shortly before the credentials expire. */
function renewing(provider: Provider, role: string | undefined, host: Host): Provider {
  let current: Promise<Identity> | undefined;
  let renewAt = Number.POSITIVE_INFINITY;
  const obtain = async () => {
    renewAt = Number.POSITIVE_INFINITY;
    try {
      const identity = await retrying(provider, host);
      for (const value of [identity.secretAccessKey, identity.sessionToken])
        if (value) host.emit({ type: "secret", value });
      if (identity.expiration) renewAt = identity.expiration.getTime() - RENEW_WITHIN_MS;
      return identity;
    } catch (error) {
      if (error instanceof TufsealError) throw error;
      const action = role ? `assume the role ${role}` : "get AWS credentials";
      throw new TufsealError("store", `cannot ${action}: ${messageOf(error)}`);
    }
  };
  return () => {
    if (!current || Date.now() > renewAt) current = obtain();
    return current;
  };
}
