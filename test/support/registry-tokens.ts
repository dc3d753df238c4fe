// A token service for the real registry and Notary server, which check its tokens. Debian packages none.
import { execFileSync } from "node:child_process";
import { sign, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { workspace } from "./cli.ts";

export const LOGIN = { username: "builder", password: "s3cret: pässword" };
export const REFRESH_TOKEN = "refresh-1b7f";

/** A key and its certificate, self-signed or from `issuer`; both as paths. */
export function makeCertificate(
  subject: string,
  options: { issuer?: { key: string; cert: string }; ca?: boolean; days?: number; ip?: string } = {},
) {
  const space = workspace();
  const files = { key: space.path("key.pem"), cert: space.path("cert.pem") };
  const { issuer, ca = !issuer, days = 3650, ip } = options;
  const args = [
    ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", String(days)],
    ...["-subj", `/CN=${subject.replaceAll("/", "\\/")}`, "-keyout", files.key, "-out", files.cert],
    ...["-addext", `basicConstraints=critical,CA:${ca ? "TRUE" : "FALSE"}`],
    ...(ip ? ["-addext", `subjectAltName=IP:${ip}`] : []),
    ...(issuer ? ["-CA", issuer.cert, "-CAkey", issuer.key] : []),
  ];
  execFileSync("openssl", args, { stdio: "pipe" });
  return files;
}

/** `LOGIN` and `REFRESH_TOKEN` get whatever they ask for; anyone may pull below `public/`. */
export async function startTokenService() {
  const { key, cert } = makeCertificate("tokens");
  const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const header = encode({
    alg: "ES256",
    typ: "JWT",
    x5c: [new X509Certificate(readFileSync(cert)).raw.toString("base64")],
  });
  const basic = `Basic ${Buffer.from(`${LOGIN.username}:${LOGIN.password}`).toString("base64")}`;
  const scopes: string[] = [];

  const server = createServer(async (request, response) => {
    const isOAuth = request.method === "POST";
    const query = new URLSearchParams(isOAuth ? await text(request) : request.url?.split("?")[1]);
    const known = isOAuth ? query.get("refresh_token") === REFRESH_TOKEN : request.headers.authorization === basic;
    if (!known && (isOAuth || request.headers.authorization)) return void response.writeHead(401).end();
    scopes.push(...query.getAll("scope"));
    const access = query.getAll("scope").map((scope) => {
      const [, type, name = "", actions = ""] = /^(\w+):(.*):([^:]*)$/.exec(scope) ?? [];
      return { type, name, actions: known ? actions.split(",") : name.startsWith("public/") ? ["pull"] : [] };
    });
    const now = Math.floor(Date.now() / 1000);
    const claims = { iss: "tokens", aud: query.get("service"), sub: "builder", nbf: now - 60, exp: now + 600, access };
    const signed = `${header}.${encode(claims)}`;
    const signature = sign("sha256", Buffer.from(signed), { key: readFileSync(key), dsaEncoding: "ieee-p1363" });
    response.end(
      JSON.stringify({ [isOAuth ? "access_token" : "token"]: `${signed}.${signature.toString("base64url")}` }),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const realm = `http://127.0.0.1:${(server.address() as AddressInfo).port}/token`;
  return {
    /** The server's side of the set-up. */
    options: { realm, service: "test", issuer: "tokens", rootcertbundle: cert },
    /** Every scope that was asked for. */
    scopes,
    stop: () => new Promise((done) => server.close(done).closeAllConnections()),
  };
}
