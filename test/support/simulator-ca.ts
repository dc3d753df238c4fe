import { execFileSync } from "node:child_process";
import { createPrivateKey } from "node:crypto";
import { type Workspace, workspace } from "./cli.ts";
import { keyFrom, relisted } from "./simulator-keys.ts";
import { systemTool } from "./tools.ts";

export const openssl = systemTool("openssl");

export interface Issued {
  key: string;
  /** The certificate, followed by those of any intermediate CAs. */
  cert: string;
  isRoot: boolean;
}

interface Request {
  issuer?: Issued;
  days?: number;
  extensions?: string[];
}

export const AUTHORITY = ["basicConstraints=critical,CA:TRUE"];
let scratch: Workspace | undefined;

/** A new P-256 key and its certificate, made by OpenSSL. Self-signed without `issuer`. */
export function issue(subject: string, { issuer, days = 100, extensions = [] }: Request = {}): Issued {
  scratch ??= workspace();
  const signing = issuer
    ? ["-CA", scratch.write("ca.crt", issuer.cert), "-CAkey", scratch.write("ca.key", issuer.key)]
    : [];
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", scratch.path("new.key")];
  const fields = ["-subj", subject, "-days", String(days), ...extensions.flatMap((one) => ["-addext", one])];
  const config = ["-config", scratch.write("empty.cnf", "[req]\ndistinguished_name=dn\n[dn]\n")];
  const cert = execFileSync(openssl, ["req", "-x509", "-new", ...config, ...key, ...fields, ...signing], {
    stdio: "pipe",
  });
  return { key: scratch.read("new.key"), cert: cert + (issuer?.isRoot === false ? issuer.cert : ""), isRoot: !issuer };
}

/** A root key that carries a certificate: its own, unless another is given. */
export function certifiedKey(issued: Issued, certificate = issued.cert) {
  return relisted(keyFrom(createPrivateKey(issued.key), "ecdsa-sha2-nistp256"), {
    "x-tufseal-certificate": certificate,
  });
}

/** For a server on loopback. It is its own CA. */
export const loopbackCertificate = () =>
  issue("/CN=loopback", { extensions: [...AUTHORITY, "subjectAltName=IP:127.0.0.1"] });
