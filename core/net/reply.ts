import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { TufsealError } from "../errors.ts";
import { networkError, TransferError } from "./failure.ts";
import { shownUrl } from "./urls.ts";

/** Slower than this over a whole time-out, a reply counts as stalled. */
const LEAST_BYTES_PER_SECOND = 1024;

export interface ReplyHead {
  /** Where the reply came from, after redirects. */
  url: URL;
  status: number;
  headers: IncomingHttpHeaders;
}

export interface StreamedReply extends ReplyHead {
  /** The bytes as sent: no content encoding is undone. */
  chunks: AsyncIterable<Buffer>;
}

export interface Reply extends ReplyHead {
  body: Buffer;
}

export function statusError({ url, status }: ReplyHead, advice?: string): TufsealError {
  return new TufsealError("store", `${shownUrl(url)} answered with HTTP ${status}${advice ? `: ${advice}` : ""}`);
}

/** The `Range` header that leaves out this many bytes. */
export function rangeFrom(start = 0): string | undefined {
  return start > 0 ? `bytes=${start}-` : undefined;
}

/** Where in the file a reply starts. A server may ignore `Range`, and send it all. */
export function rangeStart(headers: IncomingHttpHeaders): number {
  return Number(/^bytes (\d+)-/.exec(headers["content-range"] ?? "")?.[1] ?? 0);
}

/** Stops as soon as the body is known to be over `maxBytes`, so an endless one costs no more than that. */
export async function readBody(reply: StreamedReply, maxBytes: number): Promise<Buffer> {
  const tooLong = () => new TufsealError("limit", `${shownUrl(reply.url)} is over the limit of ${maxBytes} bytes`);
  if (Number(reply.headers["content-length"]) > maxBytes) throw tooLong();
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of reply.chunks) {
    length += chunk.length;
    if (length > maxBytes) throw tooLong();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, length);
}

/** The body, cut off if it stalls or trickles. Time that the consumer spends on a chunk is not held against the server. */
export async function* pacedChunks(message: IncomingMessage, url: URL, timeoutMs: number): AsyncGenerator<Buffer> {
  const quota = (LEAST_BYTES_PER_SECOND * timeoutMs) / 1000;
  let [received, waited, since] = [0, 0, process.uptime()];
  const stall = () => {
    const cause = `the reply stalled (under ${quota} bytes in ${timeoutMs / 1000}s)`;
    if (!message.complete) message.destroy(new TransferError(url, cause, true));
  };
  let timer = setTimeout(stall, timeoutMs);
  try {
    for await (const chunk of message as AsyncIterable<Buffer>) {
      clearTimeout(timer);
      received += chunk.length;
      waited += (process.uptime() - since) * 1000;
      if (received >= quota) [received, waited] = [0, 0];
      yield chunk;
      since = process.uptime();
      timer = setTimeout(stall, Math.max(0, timeoutMs - waited));
    }
  } catch (error) {
    throw networkError(url, error);
  } finally {
    clearTimeout(timer);
  }
}
