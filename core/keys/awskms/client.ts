import { KMS } from "@aws-sdk/client-kms";
import { hasCode, messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { Connections } from "../../net/connections.ts";
import { timeoutMsOf } from "../../net/timeout.ts";
import type { Settings } from "../../schema/settings.ts";
import { AWS_HOST, parseEndpoint } from "../../stores/s3/address.ts";
import { findCredentials } from "../../stores/s3/credentials.ts";
import type { Profile } from "../../stores/s3/profile.ts";
import type { KmsName } from "./name.ts";

const ATTEMPTS = 4;
/** Without a logger the SDK writes to the console. */
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

const ABSENCES = new Map<string, "missing" | "denied">([
  ["NotFoundException", "missing"],
  ["AccessDeniedException", "denied"],
  ["DisabledException", "denied"],
  ["KMSInvalidStateException", "denied"],
]);

const POLICY_LOCKS_OUT = "the new key gets the old one's policy, which must allow this identity kms:PutKeyPolicy";

export class KmsError extends TufsealError {
  constructor(
    message: string,
    /** Such as `NotFoundException`. */
    readonly kind: string,
  ) {
    super("key", message);
  }

  /** Set if the key is not there for this identity, as opposed to a failure of KMS. */
  get absent(): "missing" | "denied" | undefined {
    return ABSENCES.get(this.kind);
  }

  /** The key is there, in a state in which it cannot be read. */
  get isUnusable(): boolean {
    return this.kind === "DisabledException" || this.kind === "KMSInvalidStateException";
  }

  get isPendingDeletion(): boolean {
    return this.isUnusable && /pending ?(replica ?)?deletion/i.test(this.message);
  }
}

/** For `catch`: gives undefined in place of this kind of failure. */
export function unlessKind(kind: string): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof KmsError && error.kind === kind)) throw error;
  };
}

type Send<T> = (kms: KMS, how: { abortSignal?: AbortSignal }) => Promise<T>;

/** Calls KMS in each key's region, logged in as an S3 store is. */
export class KmsClient {
  readonly #connections: Connections;
  readonly #clients = new Map<string, Promise<KMS | undefined>>();

  constructor(
    private readonly settings: Settings,
    readonly host: Host,
    private readonly profile: Profile,
  ) {
    this.#connections = new Connections(host, settings.http?.ca_cert);
  }

  /** `action` is the one that a policy must allow, such as `Sign`. */
  async call<T>(action: string, name: KmsName, send: Send<T>): Promise<T> {
    const { env } = this.host;
    const region =
      name.region ??
      this.#login().region ??
      (env.AWS_REGION || env.AWS_DEFAULT_REGION || this.profile.region || "us-east-1");
    if (!/^[\w-]+$/.test(region)) throw new TufsealError("usage", "the AWS region must be a name such as eu-west-1");
    const failed = `kms:${action} failed for awskms:${name.keyId} in ${region}`;
    const connecting = this.#clients.get(region) ?? this.#connect(region);
    this.#clients.set(region, connecting);
    try {
      const kms = await connecting;
      if (kms) return await send(kms, { abortSignal: this.host.signal });
    } catch (error) {
      if (hasCode(error, "usage", "refused")) throw error;
      const kind = error instanceof Error ? error.name : "";
      const said = `${kind.endsWith("Exception") ? `${kind}: ` : ""}${messageOf(error)}`;
      const fix = kind === "MalformedPolicyDocumentException" ? ` (${POLICY_LOCKS_OUT})` : "";
      throw new KmsError(`${failed}: ${said.replace(/\p{Cc}+/gu, " ").slice(0, 500)}${fix}`, kind);
    }
    throw new KmsError(
      `${failed}: there are no AWS credentials; give them as for an S3 store`,
      "AccessDeniedException",
    );
  }

  close(): void {
    this.#connections.close();
  }

  #endpoint(service: "KMS" | "STS"): URL | undefined {
    const { env } = this.host;
    const { profile } = this;
    if (/^true$/i.test(env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS || profile.ignore_configured_endpoint_urls || ""))
      return undefined;
    const variable = `AWS_ENDPOINT_URL_${service}`;
    const inProfile = profile[`${service.toLowerCase()}.endpoint_url`] || profile.endpoint_url;
    return (
      parseEndpoint(env[variable] || env.AWS_ENDPOINT_URL, variable) ??
      parseEndpoint(inProfile, "endpoint_url in the AWS profile")
    );
  }

  /** The `s3` settings, unless they are for another provider's server, whose keys mean nothing to AWS. */
  #login(): NonNullable<Settings["s3"]> {
    const { s3 = {} } = this.settings;
    const store = parseEndpoint(s3.endpoint, "`s3.endpoint`");
    return !store || AWS_HOST.test(store.hostname) || store.hostname === this.#endpoint("KMS")?.hostname ? s3 : {};
  }

  async #connect(region: string): Promise<KMS | undefined> {
    const reach = async (service: "KMS" | "STS") => {
      const endpoint = this.#endpoint(service);
      const url = endpoint ?? new URL(`https://${service.toLowerCase()}.${region}.amazonaws.com`);
      const timeout = timeoutMsOf(this.settings.http?.timeout);
      const agent = { [url.protocol === "https:" ? "httpsAgent" : "httpAgent"]: await this.#connections.agentFor(url) };
      const requestHandler = { ...agent, connectionTimeout: timeout, socketTimeout: timeout };
      return { region, endpoint: endpoint?.href, requestHandler };
    };
    const plain = { service: "kms", allowed: this.settings.kms?.plain_http } as const;
    const recipient = { url: this.#endpoint("KMS"), plain };
    const credentials = await findCredentials(this.#login(), this.host, await reach("STS"), recipient);
    return credentials && new KMS({ ...(await reach("KMS")), credentials, maxAttempts: ATTEMPTS, logger: SILENT });
  }
}
