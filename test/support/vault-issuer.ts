import { generateKeyPairSync, sign } from "node:crypto";

/** Issues identity tokens as GitHub, Concourse and Kubernetes do. Vault is given its public key, so it needs no server. */
export class JwtIssuer {
  readonly #keys = generateKeyPairSync("rsa", { modulusLength: 2048 });
  readonly publicKey = this.#keys.publicKey.export({ type: "spki", format: "pem" }).toString();

  constructor(readonly url = "https://issuer.example") {}

  /** Valid for an hour, with `sub: job` and `aud: vault`, unless the claims say otherwise. */
  token(claims: Record<string, unknown> = {}) {
    const now = Math.floor(Date.now() / 1000);
    const body = { iss: this.url, sub: "job", aud: "vault", iat: now - 5, nbf: now - 5, exp: now + 3600, ...claims };
    const signed = [{ alg: "RS256", typ: "JWT" }, body]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".");
    return `${signed}.${sign("sha256", Buffer.from(signed), this.#keys.privateKey).toString("base64url")}`;
  }
}
