import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type RequestListener, request } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";

export interface Exchange {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export interface Answer {
  status: number;
  headers?: IncomingHttpHeaders;
  body?: Buffer | string;
  /** Sends this many bytes of the body, and then cuts the connection. */
  cutAfter?: number;
}

/** Decides one exchange. `forward` asks the real server; `drop` cuts the connection and `hang` never answers. */
export type Rule = (exchange: Exchange, forward: () => Promise<Answer>) => Promise<Answer | "drop" | "hang">;

export const pass: Rule = (_exchange, forward) => forward();

export async function listen(listener: RequestListener) {
  // A connection that the server closes just as it is reused would be a fault that no test asked for.
  const server = createServer({ keepAliveTimeout: 0 }, listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => new Promise((done) => server.close(done).closeAllConnections()),
  };
}

/** Stands between a client and a real server, to inject faults. It keeps `Host`, so that signatures hold. */
export async function startProxy(target: string) {
  const state = { rule: pass, seen: [] as Omit<Exchange, "body">[] };
  const forward = async ({ method, url, headers, body }: Exchange): Promise<Answer> => {
    // A server may answer early and hang up, and the rest of the body then fails to be written.
    const sent = request(target, { method, path: url, headers, agent: false }).on("error", () => {});
    sent.on("socket", (socket) => socket.on("error", () => {}));
    const [reply] = await once(sent.end(body), "response");
    return {
      status: reply.statusCode,
      headers: { ...reply.headers, connection: "keep-alive" },
      body: await buffer(reply),
    };
  };
  const server = await listen(async (incoming, response) => {
    const { method = "", url = "", headers } = incoming;
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const exchange = { method, url, headers, body };
    state.seen.push({ method, url, headers });
    const answer = await state.rule(exchange, () => forward(exchange)).catch(() => "drop" as const);
    if (answer === "hang") return;
    if (answer === "drop") return void response.destroy();
    response.writeHead(answer.status, answer.headers);
    if (answer.cutAfter === undefined) response.end(answer.body);
    else response.write(Buffer.from(answer.body ?? "").subarray(0, answer.cutAfter), () => response.destroy());
  });
  return Object.assign(state, server);
}

export type StoreProxy = Awaited<ReturnType<typeof startProxy>>;

/** Applies `rule` to the first `times` exchanges that match, and counts them in `hits`. */
export function when(matches: (exchange: Exchange) => unknown, rule: Rule, times = 1) {
  const counted: Rule & { hits: number } = Object.assign(
    (exchange: Exchange, forward: () => Promise<Answer>) => {
      if (counted.hits >= times || !matches(exchange)) return forward();
      counted.hits++;
      return rule(exchange, forward);
    },
    { hits: 0 },
  );
  return counted;
}

export const loseReply: Rule = (_exchange, forward) => forward().then(() => "drop");
export const hang: Rule = async () => "hang";

/** An error in S3's format, which is as good as any other to git. */
export function failWith(status: number, code: string, headers = {}): Rule {
  const body = `<?xml version="1.0"?><Error><Code>${code}</Code><Message>injected</Message></Error>`;
  return async () => ({ status, headers: { "content-type": "application/xml", ...headers }, body });
}
