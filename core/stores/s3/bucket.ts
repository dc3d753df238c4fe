import { S3Client } from "@aws-sdk/client-s3";
import { CLEAN_UP_MS, delayed, unlessAborted } from "../../cancellation.ts";
import { backOff, sleep } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { Connections } from "../../net/connections.ts";
import { TransferError } from "../../net/failure.ts";
import { timeoutMsOf } from "../../net/timeout.ts";
import type { Settings } from "../../schema/settings.ts";
import type { StorePath } from "../store.ts";
import type { Address } from "./address.ts";
import { findCredentials } from "./credentials.ts";
import { failureOf, isPassing, S3Error } from "./failure.ts";
import { type Encryption, encryptionOf } from "./headers.ts";

const ATTEMPTS = 6;
/** Each has already cost a long wait. */
const TIMEOUTS = 3;
/** R2 takes one write a second to a key, and answers 429 to more. */
const THROTTLED_MS = 1000;

const PERMISSIONS = {
  read: "s3:GetObject",
  write: "s3:PutObject",
  list: "s3:ListBucket",
  delete: "s3:DeleteObject",
  "abort an upload of": "s3:AbortMultipartUpload",
};

/** Without a logger the SDK writes to the console. */
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

type Verb = keyof typeof PERMISSIONS;
export type Client = Pick<S3Client, "send">;
export type Send<Output> = (client: Client, object: { Bucket: string; Key: string }) => Promise<Output>;

/** Sends requests about one store's objects, with retries. */
export class Bucket {
  readonly server: URL;
  readonly timeoutMs: number;
  readonly encryption: Encryption;
  private readonly connections: Connections;
  private readonly lateSignal: AbortSignal;
  private region: string;
  private connected: Promise<{ client: S3Client; anonymous: boolean }> | undefined;

  constructor(
    readonly address: Address,
    private readonly settings: Settings,
    readonly host: Host,
  ) {
    this.region = address.region;
    this.server = address.endpoint ?? new URL(`https://${address.bucket}.s3.${address.region}.amazonaws.com`);
    this.timeoutMs = timeoutMsOf(settings.http?.timeout);
    this.encryption = encryptionOf(settings);
    this.connections = new Connections(host, settings.http?.ca_cert);
    this.lateSignal = delayed(host.signal, CLEAN_UP_MS);
  }

  nameOf(path: StorePath): string {
    return `s3://${this.address.bucket}/${this.address.prefix}${path}`;
  }

  /** Calls `send` again after a passing failure. The SDK's own retries cover neither streams nor a reply's body. */
  request<Output>(verb: Verb, path: StorePath, send: Send<Output>): Promise<Output> {
    return this.exchange(verb, path, send, async (output) => output);
  }

  /** Like `request`, but goes on for a moment after the run has stopped: it cleans up, or its reply says what to. */
  requestForCleanUp<Output>(verb: Verb, path: StorePath, send: Send<Output>): Promise<Output> {
    return this.exchange(verb, path, send, async (output) => output, this.lateSignal);
  }

  /** Like `request`, but also starts again if the transfer breaks under `consume`. Its other errors pass unchanged. */
  async exchange<Output, T>(
    verb: Verb,
    path: StorePath,
    send: Send<Output>,
    consume: (output: Output) => Promise<T>,
    signal = this.host.signal,
  ) {
    // Some servers would resolve such a key to another folder.
    if (/(^|\/)\.\.?(\/|$)/.test(path)) throw new TufsealError("refused", `${this.nameOf(path)} is not a safe path`);
    this.connected ??= this.connect();
    const { client: sdk, anonymous } = await unlessAborted(this.connected, signal);
    const client = stoppable(sdk, signal);
    const attempted = { action: `${verb} ${this.nameOf(path)}`, permission: PERMISSIONS[verb], anonymous };
    for (let attempt = 1, timeouts = 0; ; attempt++) {
      const { region } = this;
      try {
        const sending = send(client, { Bucket: this.address.bucket, Key: this.address.prefix + path });
        return await sending.then(consume, (error) => Promise.reject(failureOf(error, this.server, attempted)));
      } catch (failure) {
        signal?.throwIfAborted();
        if (failure instanceof TransferError && failure.timedOut) timeouts++;
        if (attempt === ATTEMPTS || timeouts === TIMEOUTS) throw failure;
        if (failure instanceof S3Error && failure.status === 429) await sleep(THROTTLED_MS, signal);
        if (isPassing(failure)) await backOff(attempt - 1, 100, 3000, signal);
        else if (!this.followRegion(failure, region)) throw failure;
      }
    }
  }

  close(): void {
    this.connections.close();
  }

  private followRegion(failure: unknown, tried: string): boolean {
    if (!(failure instanceof S3Error) || ![301, 307, 400].includes(failure.status)) return false;
    if (!failure.region || failure.region === tried || !/^[\w-]+$/.test(failure.region)) return false;
    this.region = failure.region;
    return true;
  }

  private async connect() {
    const { address, host } = this;
    const { s3 = {} } = this.settings;
    const { sts } = address;
    const requestHandler = await this.handlerFor(sts ?? new URL(`https://sts.${address.region}.amazonaws.com`));
    const roles = { region: address.region, endpoint: sts?.href, requestHandler };
    const plain = { service: "s3", allowed: s3.plain_http } as const;
    const credentials = await findCredentials(s3, host, roles, { url: this.server, plain });
    const unsigned = {
      credentials: { accessKeyId: "anonymous", secretAccessKey: "anonymous" },
      signer: { sign: async <Request>(request: Request) => request },
    };
    const client = new S3Client({
      ...(credentials ? { credentials } : unsigned),
      region: async () => this.region,
      endpoint: address.endpoint?.href,
      ignoreConfiguredEndpointUrls: address.ignoresConfiguredEndpoints,
      forcePathStyle: address.pathStyle,
      requestHandler: await this.handlerFor(this.server),
      maxAttempts: 1,
      logger: SILENT,
      expectContinueHeader: false,
      // Many servers reject the SDK's default checksums. Each body's signed SHA-256 and Content-MD5 do their job.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
    });
    return { client, anonymous: !credentials };
  }

  private async handlerFor(url: URL) {
    const agent = await this.connections.agentFor(url);
    const timeouts = { connectionTimeout: this.timeoutMs, socketTimeout: this.timeoutMs };
    return { [url.protocol === "https:" ? "httpsAgent" : "httpAgent"]: agent, ...timeouts };
  }
}

/** Each request ends with the run, as well as by a signal of its own. */
function stoppable(client: S3Client, signal: AbortSignal | undefined): Client {
  const send = (command: Parameters<S3Client["send"]>[0], own?: { abortSignal?: AbortSignal }) =>
    client.send(command, { abortSignal: AbortSignal.any([signal ?? [], own?.abortSignal ?? []].flat()) });
  return { send } as Client;
}
