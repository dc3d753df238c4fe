// A small Vault on loopback, for the faults that a real one will not produce on demand:
//   const vault = useStandIn();
//   vault.fail(/^transit\/sign/, refusal(429, "rate limit quota exceeded"), 2);
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach } from "vitest";
import { VaultAdmin } from "./vault-admin.ts";
import { refusal, type VaultAnswer, type VaultCall, VaultModel } from "./vault-model.ts";

export { newKey, refusal } from "./vault-model.ts";
export { openssl, transitSignature } from "./vault-signatures.ts";

/** `hang` never answers; `cut` hangs up; `lose` does the work and then hangs up. A function may also give undefined. */
type Outcome = VaultAnswer | "hang" | "cut" | "lose";
type Fault = Outcome | ((call: VaultCall) => Outcome | undefined);

export class VaultStandIn extends VaultAdmin {
  readonly model = new VaultModel(this.rootToken);
  /** Every request since the last `reset`. */
  calls: (VaultCall & { headers: http.IncomingHttpHeaders })[] = [];
  connections = 0;
  /** For how many requests after a log-in the node is behind. */
  lag = 0;
  #behindFor = 0;
  #faults: { path: RegExp; fault: Fault; times: number }[] = [];
  #server?: http.Server;
  #writes = 0;

  async start(tls?: { key: string; cert: string }) {
    const handle = this.#handle.bind(this);
    this.#server = (tls ? https.createServer(tls, handle) : http.createServer(handle)).listen(0, "127.0.0.1");
    this.#server.on("connection", () => this.connections++);
    await once(this.#server, "listening");
    this.address = `${tls ? "https" : "http"}://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
    this.ca = tls?.cert;
    return this;
  }

  /** The next `times` requests whose path matches meet the fault. */
  fail(path: RegExp, fault: Fault, times = Number.POSITIVE_INFINITY) {
    this.#faults.push({ path, fault, times });
  }

  /** Forgets faults and requests, and keeps keys. */
  reset() {
    this.#faults = [];
    this.calls = [];
    this.connections = 0;
    this.lag = this.#behindFor = 0;
  }

  async whileSealed<T>(work: () => Promise<T>) {
    this.model.sealed = true;
    try {
      return await work();
    } finally {
      this.model.sealed = false;
    }
  }

  async stop() {
    this.#server?.closeAllConnections();
    await new Promise((resolve) => this.#server?.close(resolve));
  }

  /** As Vault Enterprise answers by default: a write gives an index, and no request may ask to be forwarded. */
  #answer(call: VaultStandIn["calls"][number]): VaultAnswer {
    if (call.headers["x-vault-inconsistent"] === "forward-active-node") {
      return refusal(400, "forwarding via header X-Vault-Inconsistent disabled in configuration");
    }
    // A node that is behind does not know the new token, and only the index makes it say so.
    if (this.#behindFor-- > 0) {
      const waits = call.headers["x-vault-index"];
      return waits ? refusal(412, "required index state not present") : refusal(403, "permission denied");
    }
    if (call.path.endsWith("/login")) this.#behindFor = this.lag;
    const stores = call.method !== "GET" && !call.path.startsWith("transit/sign/");
    return { ...this.model.answer(call), headers: stores ? { "x-vault-index": btoa(`v1:${++this.#writes}`) } : {} };
  }

  async #handle(request: http.IncomingMessage, response: http.ServerResponse) {
    const { method = "", url = "", headers } = request;
    const body = JSON.parse((await text(request).catch(() => "")) || "{}");
    const call = { method, path: url.replace("/v1/", ""), token: headers["x-vault-token"] as string, body, headers };
    this.calls.push(call);
    const fault = this.#faults.find((one) => one.path.test(call.path) && one.times-- > 0)?.fault;
    const outcome = (typeof fault === "function" ? fault(call) : fault) ?? this.#answer(call);
    if (outcome === "lose") this.model.answer(call);
    if (outcome === "hang") return;
    if (typeof outcome === "string") return void request.socket.destroy();
    response.writeHead(outcome.status, outcome.headers);
    response.end(typeof outcome.body === "string" ? outcome.body : JSON.stringify(outcome.body));
  }
}

/** A stand-in for the enclosing `describe` or file, reset before each test. */
export function useStandIn() {
  const vault = new VaultStandIn();
  beforeAll(async () => void (await vault.start()));
  beforeEach(() => vault.reset());
  afterAll(() => vault.stop());
  return vault;
}
