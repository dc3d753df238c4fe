import { setMaxListeners } from "node:events";
import type { Agent, AgentOptions } from "node:http";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import { HttpProxyAgent } from "http-proxy-agent";
import { HttpsProxyAgent } from "https-proxy-agent";
import { TufsealError } from "../errors.ts";
import { proxyLogin } from "./proxy.ts";

type Tunnel = HttpsProxyAgent<string>;

/** The library passes off a proxy's refusal as the server's own reply, where a 403 or 404 would read as "absent". */
class StrictTunnel extends HttpsProxyAgent<string> {
  override async connect(...[request, options]: Parameters<Tunnel["connect"]>): ReturnType<Tunnel["connect"]> {
    let status: number | undefined;
    request.once("proxyConnect", (reply: { statusCode: number }) => {
      status = reply.statusCode;
    });
    // The library forgets a host that is an address, and Node would then check the certificate against "localhost".
    const identity = (_: string, certificate: PeerCertificate) => checkServerIdentity(options.host ?? "", certificate);
    const socket = await super.connect(request, Object.assign({ checkServerIdentity: identity }, options));
    if (status === 200) return socket;
    socket.destroy();
    const message = `the proxy ${this.proxy.host} refused a tunnel to ${options.host} with HTTP ${status}`;
    throw (status ?? 0) >= 500 ? new Error(message) : new TufsealError("store", message);
  }
}

export function proxyAgent(proxy: URL, secure: boolean, options: AgentOptions): Agent {
  // The library leaves a silent proxy's socket open, which would keep the process alive.
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  // The library would refuse a log-in that is not percent-encoded UTF-8.
  const login = proxyLogin(proxy)?.toString("base64");
  const own = { ...options, signal: closing.signal, headers: login ? { "Proxy-Authorization": `Basic ${login}` } : {} };
  const agent = secure ? new StrictTunnel(proxy.origin, own) : new HttpProxyAgent(proxy.origin, own);
  // The library keeps TLS options for the proxy alone. Node gives an agent's own to each connection through it.
  agent.options = { ...options, ...agent.options };
  const destroy = agent.destroy.bind(agent);
  agent.destroy = () => {
    destroy();
    closing.abort();
  };
  return agent;
}
