import type { IncomingMessage } from "node:http";
import { backOff, sleep } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { Connections, type Outgoing, type Surroundings } from "./connections.ts";
import { TransferError } from "./failure.ts";
import { pacedChunks, type Reply, rangeFrom, readBody, type StreamedReply } from "./reply.ts";
import { timeoutMsOf } from "./timeout.ts";
import { isPlainRemote, shownUrl } from "./urls.ts";

const ATTEMPTS = 4;
const MOST_REDIRECTS = 10;
const LONGEST_RETRY_AFTER_MS = 15_000;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const PUBLIC_HEADERS = ["accept", "accept-encoding", "cache-control", "range", "user-agent"];
const PASSING_TROUBLE = new Set([408, 429, 500, 502, 503, 504]);

export interface ClientOptions {
  /** A private CA: a path, or the PEM itself. */
  caCert?: string | undefined;
  /** How long a server may stay silent, such as `30s`. */
  timeout?: string | undefined;
}

export interface HttpRequest {
  method?: string;
  /** With lower-case names. Only those that cannot hold a secret follow a redirect to another origin. */
  headers?: Outgoing["headers"];
  body?: Uint8Array | string;
  /** Whether sending it twice is harmless. Default: only for GET and HEAD. */
  retry?: boolean;
  /** Gives the first byte to ask for, before each attempt. */
  from?: (() => number) | undefined;
}

/** HTTP with time-outs, retries, redirects and proxies. Any status is a reply; a failed transfer is a `store` error. */
export class HttpClient {
  readonly #connections: Connections;
  readonly #timeoutMs: number;
  readonly #signal: AbortSignal | undefined;

  constructor(host: Surroundings, { caCert, timeout }: ClientOptions = {}) {
    this.#connections = new Connections(host, caCert);
    this.#timeoutMs = timeoutMsOf(timeout);
    this.#signal = host.signal;
  }

  /** The whole reply. A body over `maxBytes` is a `limit` error. */
  request(url: URL | string, request: HttpRequest & { maxBytes: number }): Promise<Reply> {
    return this.stream(url, request, async (reply) => {
      const body = request.method === "HEAD" ? Buffer.alloc(0) : await readBody(reply, request.maxBytes);
      return { url: reply.url, status: reply.status, headers: reply.headers, body };
    });
  }

  /** Hands the reply to `consume`, which is called again from the first byte if the transfer breaks. */
  async stream<T>(url: URL | string, request: HttpRequest, consume: (reply: StreamedReply) => Promise<T>): Promise<T> {
    const { method = "GET", body, retry = method === "GET" || method === "HEAD" } = request;
    const given = { "user-agent": "tufseal", "accept-encoding": "identity", ...request.headers };
    let timeouts = 0;
    for (let attempt = 1; ; attempt++) {
      const last = !retry || attempt === ATTEMPTS;
      const headers = { range: rangeFrom(request.from?.()), ...given };
      let askedToWaitMs = 0;
      try {
        const { message, reply } = await this.#follow({ url: new URL(url), method, headers, body });
        try {
          if (last || !PASSING_TROUBLE.has(reply.status)) return await consume(reply);
          askedToWaitMs = retryAfterMs(reply.headers["retry-after"]);
        } finally {
          await release(message);
        }
      } catch (error) {
        // A second time-out is the last: each has already cost a long wait.
        if (last || !(error instanceof TransferError) || (error.timedOut && ++timeouts === 2)) throw error;
      }
      await Promise.all([backOff(attempt, 100, 3000, this.#signal), sleep(askedToWaitMs, this.#signal)]);
    }
  }

  close(): void {
    this.#connections.close();
  }

  async #follow(first: Outgoing): Promise<{ message: IncomingMessage; reply: StreamedReply }> {
    let outgoing = first;
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const { url } = outgoing;
      const message = await this.#connections.send(outgoing, this.#timeoutMs, this.#signal);
      const { statusCode: status = 0, headers } = message;
      if (!REDIRECTS.has(status) || headers.location === undefined)
        return { message, reply: { url, status, headers, chunks: pacedChunks(message, url, this.#timeoutMs) } };
      await release(message);
      outgoing = redirected(outgoing, status, headers.location);
    }
    throw new TufsealError("store", `${shownUrl(first.url)} redirects more than ${MOST_REDIRECTS} times`);
  }
}

function redirected(from: Outgoing, status: number, location: string): Outgoing {
  const refuse = (where: string) => new TufsealError("store", `${shownUrl(from.url)} redirects ${where}`);
  const url = URL.canParse(location, from.url.href) ? new URL(location, from.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw refuse("to something that is not an HTTP URL");
  if (url.protocol === "http:" && (from.url.protocol === "https:" || (isPlainRemote(url) && !isPlainRemote(from.url))))
    throw refuse(`to plain HTTP (${shownUrl(url)}), which is not followed`);
  const next = status === 303 && from.method !== "HEAD" ? { ...from, method: "GET", body: undefined } : from;
  if (url.origin === from.url.origin) return { ...next, url };
  if (next.body !== undefined) throw refuse(`to ${url.host}, and a request's body is not sent to another host`);
  return { ...next, url, headers: Object.fromEntries(PUBLIC_HEADERS.map((name) => [name, next.headers[name]])) };
}

/** Frees the connection for the next request if the reply has arrived whole, and otherwise closes it. */
async function release(message: IncomingMessage): Promise<void> {
  if (message.closed) return;
  // The head is announced before the rest of its packet is parsed.
  if (!message.complete) await new Promise(setImmediate);
  if (!message.complete || message.destroyed) return void message.destroy();
  await new Promise((resolve) => message.once("close", resolve).resume());
}

function retryAfterMs(header = ""): number {
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return wait > 0 ? Math.min(wait, LONGEST_RETRY_AFTER_MS) : 0;
}
