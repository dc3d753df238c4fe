import { randomUUID } from "node:crypto";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { JwtIssuer } from "./vault-issuer.ts";

/** What a job needs to sign with these transit keys, and nothing else. */
export function signingPolicy(keys: string[], mount = "transit") {
  return keys
    .flatMap((key) => [
      `path "${mount}/keys/${key}" { capabilities = ["read"] }`,
      `path "${mount}/sign/${key}" { capabilities = ["update"] }`,
    ])
    .join("\n");
}

/** What a job needs to publish as well: with the watermark of the key that is named after the timestamp. */
export function publishingPolicy(keys: string[], mount = "transit") {
  const timestamp = keys.find((key) => key.endsWith("timestamp"));
  const watermark = `path "secret/data/tufseal/${mount}/${timestamp}" { capabilities = ["read", "create", "update"] }`;
  return `${signingPolicy(keys, mount)}\n${watermark}`;
}

/** Sets a Vault server up through its own API, with the root token. Shares no code with the product. */
export class VaultAdmin {
  readonly rootToken = `root-${randomUUID()}`;
  address = "";
  /** The CA's PEM, if the server speaks TLS. */
  ca?: string;

  /** The environment of a user who holds the root token. */
  get env() {
    return { VAULT_ADDR: this.address, VAULT_TOKEN: this.rootToken };
  }

  /** Any request, whatever its status. */
  send(method: string, path: string, body?: object, headers: Record<string, string> = {}) {
    const options = { method, ca: this.ca, agent: false, headers: { "x-vault-token": this.rootToken, ...headers } };
    return new Promise<http.IncomingMessage>((resolve, reject) => {
      (this.ca ? https : http)
        .request(`${this.address}/v1/${path}`, options, resolve)
        .on("error", reject)
        .end(body && JSON.stringify(body));
    }).then(async (reply) => ({ status: reply.statusCode ?? 0, body: JSON.parse((await text(reply)) || "{}") }));
  }

  /** The reply's JSON. Throws unless the request succeeds. */
  async api(method: string, path: string, body?: object, headers?: Record<string, string>) {
    const reply = await this.send(method, path, body, headers);
    if (reply.status >= 300) throw new Error(`${method} ${path}: ${reply.status} ${JSON.stringify(reply.body)}`);
    return reply.body;
  }

  createKey(name: string, type = "ecdsa-p256") {
    return this.api("POST", `transit/keys/${name}`, { type });
  }

  rotateKey(name: string) {
    return this.api("POST", `transit/keys/${name}/rotate`, {});
  }

  /** Stores a policy, and gives its name. */
  async policy(hcl: string, name = `policy-${randomUUID()}`) {
    await this.api("PUT", `sys/policies/acl/${name}`, { policy: hcl });
    return name;
  }

  /** A token that has this policy alone. */
  async token(hcl: string): Promise<string> {
    const reply = await this.api("POST", "auth/token/create", { policies: [await this.policy(hcl)] });
    return reply.auth.client_token;
  }

  async isValid(token: string) {
    return (await this.send("POST", "auth/token/lookup", { token })).status === 200;
  }

  /** Enables an auth method, unless it is enabled. */
  async enableAuth(type: string, mount = type) {
    const { data } = await this.api("GET", "sys/auth");
    if (!data[`${mount}/`]) await this.api("POST", `sys/auth/${mount}`, { type });
  }

  /** Makes the JWT method at `mount` accept the issuer's tokens, in place of any it accepted before. */
  async trustIssuer(issuer = new JwtIssuer(), mount = "jwt") {
    await this.enableAuth("jwt", mount);
    await this.api("POST", `auth/${mount}/config`, { jwt_validation_pubkeys: [issuer.publicKey] });
    return issuer;
  }

  /** A JWT role with this policy, for the audience `vault` unless `more` says otherwise. Call `trustIssuer` first. */
  async jwtRole(name: string, hcl: string, more: object = {}, mount = "jwt") {
    const role = { role_type: "jwt", user_claim: "sub", bound_audiences: ["vault"] };
    await this.api("POST", `auth/${mount}/role/${name}`, {
      ...role,
      token_policies: [await this.policy(hcl)],
      ...more,
    });
  }

  /** An AppRole with this policy, as `vault.auth`. */
  async appRole(name: string, hcl: string, more: object = {}) {
    const path = `auth/approle/role/${name}`;
    await this.enableAuth("approle");
    await this.api("POST", path, { token_policies: [await this.policy(hcl)], ...more });
    const role_id: string = (await this.api("GET", `${path}/role-id`)).data.role_id;
    const secret_id: string = (await this.api("POST", `${path}/secret-id`, {})).data.secret_id;
    return { method: "approle" as const, role_id, secret_id };
  }
}
