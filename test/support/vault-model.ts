import { createPublicKey, generateKeyPairSync, type KeyObject, randomUUID } from "node:crypto";
import { transitSignature } from "./vault-signatures.ts";

export interface VaultCall {
  method: string;
  /** Below `/v1/`. */
  path: string;
  token?: string;
  body: ReturnType<typeof JSON.parse>;
}

export interface VaultAnswer {
  status: number;
  body?: unknown;
  headers?: Record<string, string>;
}

const ok = (body: object): VaultAnswer => ({ status: 200, body });
export const refusal = (status: number, ...errors: string[]): VaultAnswer => ({ status, body: { errors } });

/** As much of Vault's API as tufseal uses. The contract tests hold it to the real server's behaviour. */
export class VaultModel {
  sealed = false;
  readonly keys = new Map<string, { type: string; versions: KeyObject[]; config: object }>();
  readonly #policies = new Map<string, string>();
  readonly #tokens = new Map<string, { policies: string[]; expires: number }>();
  readonly #roles = new Map<string, VaultCall["body"]>();
  readonly #entries = new Map<string, { data: unknown; metadata: { version: number } }>();

  constructor(rootToken: string) {
    this.#tokens.set(rootToken, { policies: ["root"], expires: Number.POSITIVE_INFINITY });
  }

  answer(call: VaultCall): VaultAnswer {
    const { path, body } = call;
    if (this.sealed) return refusal(503, "Vault is sealed");
    if (path === "auth/approle/login") {
      const role = body.secret_id === `secret-${body.role_id}` && this.#roles.get(body.role_id);
      return role ? this.#issue(role.token_policies, role.token_ttl) : refusal(400, "invalid role or secret ID");
    }
    const policies = this.#live(call.token)?.policies;
    if (!policies) return refusal(403, "permission denied");
    if (path === "auth/token/revoke-self" || path === "auth/token/revoke") {
      this.#tokens.delete(body.token ?? call.token);
      return { status: 204 };
    }
    if (!this.#allows(policies, call)) return refusal(403, "1 error occurred:\n\t* permission denied\n\n");
    if (path.startsWith("transit/")) return this.#transit(call);
    if (path.startsWith("secret/data/")) return this.#keyValue(call);
    return this.#administer(call);
  }

  #live(token = "") {
    const found = this.#tokens.get(token);
    return found && found.expires > Date.now() ? found : undefined;
  }

  #allows(policies: string[], { method, path }: VaultCall) {
    const rules = policies.flatMap((name) => this.#policies.get(name)?.split("\n") ?? []);
    const needed = method === "GET" ? '"read"' : '"update"';
    return policies.includes("root") || rules.some((rule) => rule.includes(`"${path}"`) && rule.includes(needed));
  }

  #issue(policies: string[], seconds = 3600) {
    const token = `s.${randomUUID()}`;
    this.#tokens.set(token, { policies, expires: Date.now() + seconds * 1000 });
    return ok({ auth: { client_token: token, lease_duration: seconds } });
  }

  #administer({ path, body }: VaultCall): VaultAnswer {
    const [, , , name, part] = path.split("/");
    if (path === "auth/token/create") return this.#issue(body.policies);
    if (path === "auth/token/lookup") return this.#live(body.token) ? ok({}) : refusal(403, "bad token");
    if (path.startsWith("sys/policies/acl/")) this.#policies.set(name, body.policy);
    else if (path.startsWith("auth/approle/role/") && !part) this.#roles.set(name, body);
    else if (!/^(sys\/auth|auth\/approle)/.test(path)) return refusal(404, `no handler for route "${path}".`);
    return ok({ data: { role_id: name, secret_id: `secret-${name}` } });
  }

  #transit({ method, path, body }: VaultCall): VaultAnswer {
    const [, area, name, action] = path.split("/");
    if (area === "keys" && method === "POST" && !action && !this.keys.has(name)) {
      this.keys.set(name, { type: body.type, versions: [newKey(body.type)], config: {} });
    }
    const key = this.keys.get(name);
    if (!key) return area === "sign" ? refusal(400, "signing key not found") : refusal(404);
    if (area === "sign") {
      const version = body.key_version ?? key.versions.length;
      return ok({ data: { signature: `vault:v${version}:${transitSignature(key.versions[version - 1], body)}` } });
    }
    if (action === "rotate") key.versions.push(newKey(key.type));
    if (action === "config") key.config = { ...key.config, ...body };
    const keys = Object.fromEntries(key.versions.map((one, index) => [index + 1, { public_key: publicText(one) }]));
    return ok({ data: { type: key.type, keys, ...key.config } });
  }

  #keyValue({ method, path, body }: VaultCall): VaultAnswer {
    const entry = this.#entries.get(path);
    const version = entry?.metadata.version ?? 0;
    if (method === "GET") return entry ? { status: entry.data ? 200 : 404, body: { data: entry } } : refusal(404);
    if (method === "DELETE") this.#entries.set(path, { data: null, metadata: { version } });
    else if ((body.options?.cas ?? version) !== version) return refusal(400, "check-and-set parameter did not match");
    else this.#entries.set(path, { data: body.data, metadata: { version: version + 1 } });
    return ok({ data: { version: version + 1 } });
  }
}

export function newKey(type: string): KeyObject {
  if (type === "ed25519") return generateKeyPairSync("ed25519").privateKey;
  if (type.startsWith("rsa")) return generateKeyPairSync("rsa", { modulusLength: Number(type.slice(4)) }).privateKey;
  return generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
}

function publicText(key: KeyObject) {
  const der = createPublicKey(key).export({ type: "spki", format: "der" });
  if (key.asymmetricKeyType === "ed25519") return der.subarray(-32).toString("base64");
  return createPublicKey(key).export({ type: "spki", format: "pem" });
}
