import { Agent, type ClientRequest, type IncomingMessage, type RequestOptions, request } from "node:http";
import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { onAbort } from "../cancellation.ts";
import type { Host } from "../host.ts";
import { networkError, TransferError } from "./failure.ts";
import { trustedIssuers } from "./issuers.ts";
import { proxyFor } from "./proxy.ts";

export type Surroundings = Pick<Host, "env" | "cwd" | "signal">;

export interface Outgoing {
  url: URL;
  method: string;
  headers: Record<string, string | undefined>;
  body: Uint8Array | string | undefined;
}

/** For a server that is reached in a way of its own. */
export interface Access {
  /** A unix socket that serves one origin. */
  socket?: { origin: string; path: string };
  /** In place of the environment's. */
  proxy?: URL;
  /** A client certificate and its key, as PEM. */
  identity?: { cert: string; key: string };
  /** The name that the server's certificate must have, if not the URL's host. */
  serverName?: string;
}

interface Route {
  agent: Agent;
  open(url: URL, options: RequestOptions): ClientRequest;
}

/** Kept-alive connections, direct or through a proxy. TLS and the proxy agents are loaded only when a URL needs them. */
export class Connections {
  readonly #host: Surroundings;
  readonly #caCert: string | undefined;
  readonly #access: Access;
  readonly #routes = new Map<string, Promise<Route>>();
  readonly #agents: Agent[] = [];

  constructor(host: Surroundings, caCert: string | undefined, access: Access = {}) {
    this.#host = host;
    this.#caCert = caCert;
    this.#access = access;
  }

  /** One request. The time-out covers everything up to the reply's last header, and `signal` its body too. */
  async send(
    { url, method, headers, body }: Outgoing,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<IncomingMessage> {
    const { socket } = this.#access;
    const socketPath = socket?.origin === url.origin ? socket.path : undefined;
    const proxy = socketPath ? undefined : (this.#access.proxy ?? proxyFor(url, this.#host.env));
    const { agent, open } = await this.#route(url, proxy);
    const given = Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined));
    signal?.throwIfAborted();
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise((resolve, reject) => {
        const outgoing = open(url, { agent, method, headers: given, socketPath });
        const giveUp = (error: unknown) => {
          reject(error);
          outgoing.destroy();
        };
        timer = setTimeout(
          () => giveUp(new TransferError(url, `no answer within ${timeoutMs / 1000}s`, true)),
          timeoutMs,
        );
        outgoing.on(
          "close",
          onAbort(signal, () => giveUp(signal?.reason)),
        );
        outgoing.on("error", reject).on("response", resolve).end(body);
      });
    } catch (error) {
      signal?.throwIfAborted();
      throw networkError(url, error, proxy);
    } finally {
      clearTimeout(timer);
    }
  }

  /** For a library that makes its own requests. */
  async agentFor(url: URL): Promise<Agent> {
    return (await this.#route(url, proxyFor(url, this.#host.env))).agent;
  }

  close(): void {
    for (const agent of this.#agents) agent.destroy();
  }

  #route(url: URL, proxy: URL | undefined): Promise<Route> {
    const key = `${url.protocol}${proxy ?? ""}`;
    const route = this.#routes.get(key) ?? this.#openRoute(url.protocol === "https:", proxy);
    this.#routes.set(key, route);
    return route;
  }

  async #openRoute(secure: boolean, proxy: URL | undefined): Promise<Route> {
    const tls = secure || proxy?.protocol === "https:" ? await this.#tls() : {};
    const named = secure ? await this.#serverName() : {};
    const options = { keepAlive: true, ...tls };
    const transport = secure ? await import("node:https") : { Agent, request };
    const agent = proxy
      ? (await import("./proxy-agent.ts")).proxyAgent(proxy, secure, options)
      : new transport.Agent(options);
    this.#agents.push(agent);
    return { agent, open: (url, own) => transport.request(url, { ...own, ...tls, ...named }) };
  }

  async #tls(): Promise<ConnectionOptions> {
    const { createSecureContext } = await import("node:tls");
    const ca = await trustedIssuers(this.#host, this.#caCert);
    return { secureContext: createSecureContext({ ca, ...this.#access.identity }) };
  }

  async #serverName(): Promise<ConnectionOptions> {
    const name = this.#access.serverName;
    if (!name) return {};
    const { checkServerIdentity } = await import("node:tls");
    // TLS has no way to ask for an address by name.
    return { servername: isIP(name) ? "" : name, checkServerIdentity: (_, peer) => checkServerIdentity(name, peer) };
  }
}
