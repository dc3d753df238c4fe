import { backOff, sleep } from "../../concurrency.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Environment, Host } from "../../host.ts";
import type { Connections, Outgoing } from "../../net/connections.ts";
import { TransferError } from "../../net/failure.ts";
import { pacedChunks, readBody } from "../../net/reply.ts";
import { isPlainRemote, shownUrl } from "../../net/urls.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { openConnections } from "./access.ts";
import { switchedOn, unsupportedIn } from "./environment.ts";
import { isTooLarge } from "./reply.ts";
import { type Address, retriesOf, timeoutMsOf } from "./settings.ts";

const MOST_REDIRECTS = 3;
const MOST_REPLY_BYTES = 16 * 1024 * 1024;
const LONGEST_RETRY_AFTER_S = 15;
/** A rate quota's default interval. Vault names its own in `Retry-After` only where an operator has turned that on. */
const QUOTA_INTERVAL_S = 1;
const BRIEF_TIMEOUT_MS = 5000;

const FIXES: [cause: RegExp, fix: string][] = [
  [
    /alert (certificate required|bad certificate|unknown ca)/,
    "give a client certificate that the server accepts, as vault.client_cert or VAULT_CLIENT_CERT",
  ],
  [/does not match certificate/, "give the certificate's name as vault.tls_server_name or VAULT_TLS_SERVER_NAME"],
];

export interface Answer {
  status: number;
  /** Undefined unless it is JSON. */
  body: unknown;
  retryAfterMs: number;
  /** How far the storage of the node that answered had got. */
  index?: string;
  /** Its `Date` header. */
  date?: string;
}

/**
 * HTTP by Vault's rules, which are not those of a download: a standby redirects a POST, token and all, to the active
 * node, and a 412 passes once a replica has caught up.
 */
export class Transport {
  readonly #address: Address;
  readonly #env: Environment;
  readonly #open: () => Promise<Connections>;
  readonly #timeoutMs: number;
  readonly #retries: number;
  #connections: Promise<Connections> | undefined;

  constructor(address: Address, settings: VaultSettings, host: Host) {
    this.#address = address;
    this.#env = host.env;
    this.#open = () => openConnections(address, settings, host);
    this.#timeoutMs = timeoutMsOf(settings, host.env);
    this.#retries = retriesOf(host.env);
  }

  /** A `brief` request is one that nobody should wait for: it gets one short try. */
  async send(request: Outgoing, brief = false, signal?: AbortSignal): Promise<Answer> {
    const timeoutMs = brief ? Math.min(this.#timeoutMs, BRIEF_TIMEOUT_MS) : this.#timeoutMs;
    this.#connections ??= this.#open();
    const connections = await this.#connections;
    let timeouts = 0;
    for (let attempt = 0; ; attempt++) {
      const last = brief || attempt === this.#retries;
      let waitMs = 0;
      try {
        const answer = await this.#follow(connections, request, timeoutMs, signal);
        if (last || !mayPass(answer)) return answer;
        waitMs = answer.retryAfterMs;
      } catch (error) {
        // A second time-out is the last: each has already cost a long wait.
        if (last || !(error instanceof TransferError) || (error.timedOut && ++timeouts === 2))
          throw this.#unreachable(error);
      }
      await Promise.all([backOff(attempt, 200, 3000, signal), sleep(waitMs, signal)]);
    }
  }

  async close(): Promise<void> {
    (await this.#connections?.catch(() => undefined))?.close();
  }

  async #follow(connections: Connections, request: Outgoing, timeoutMs: number, signal?: AbortSignal): Promise<Answer> {
    let { url } = request;
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const message = await connections.send({ ...request, url }, timeoutMs, signal);
      const { statusCode: status = 0, headers } = message;
      const chunks = pacedChunks(message, url, timeoutMs);
      const bytes = await readBody({ url, status, headers, chunks }, MOST_REPLY_BYTES);
      if ((status !== 307 && status !== 308) || !headers.location) {
        const seconds = Number(headers["retry-after"]) || (status === 429 ? QUOTA_INTERVAL_S : 0);
        const retryAfterMs = Math.min(seconds, LONGEST_RETRY_AFTER_S) * 1000;
        const index = message.headersDistinct["x-vault-index"]?.at(-1);
        return { status, body: parsed(bytes), retryAfterMs, index, date: headers.date };
      }
      const forbidden = switchedOn(this.#env, "DISABLE_REDIRECTS");
      if (forbidden) throw new TufsealError("vault", `${shownUrl(url)} redirects, which ${forbidden} forbids`);
      url = activeNode(url, headers.location);
    }
    throw new TufsealError("vault", `${shownUrl(request.url)} keeps redirecting: check the api_addr of Vault's nodes`);
  }

  #unreachable(error: unknown): unknown {
    if (!hasCode(error, "store")) return error;
    const { base, shown } = this.#address;
    const message = error.message.replace("as ca_cert", "as vault.ca_cert or VAULT_CACERT").replace(base, () => shown);
    const fix = FIXES.find(([cause]) => cause.test(message))?.[1];
    const usual = error instanceof TransferError ? "check the address, and that Vault is running" : [];
    const parts = [`cannot reach Vault: ${message}`, fix ?? usual, unsupportedIn(this.#env)];
    return new TufsealError("vault", parts.flat().join("; "));
  }
}

export function mayPass(answer: Pick<Answer, "status" | "body">): boolean {
  return answer.status === 412 || answer.status === 429 || (answer.status >= 500 && !isTooLarge(answer));
}

/** The token goes along, so the redirect must be a standby's: the same request, with no less protection. */
function activeNode(from: URL, location: string): URL {
  const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  const refuse = (where: string) => new TufsealError("vault", `${shownUrl(from)} redirects ${where}`);
  if (!to || !/^https?:$/.test(to.protocol) || !to.pathname.endsWith(from.pathname.replace(/^.*?\/v1\//, "/v1/"))) {
    throw refuse("to something other than Vault's API: check the address");
  }
  if (to.protocol === "http:" && (from.protocol === "https:" || (isPlainRemote(to) && !isPlainRemote(from)))) {
    throw refuse(`to plain HTTP at ${to.host}, where the token is not sent: give Vault's nodes an https api_addr`);
  }
  return to;
}

function parsed(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}
