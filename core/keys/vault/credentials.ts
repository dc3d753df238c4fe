import { resolve } from "node:path";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { VaultSettings } from "../../schema/settings.ts";
import { readTextFile } from "../../text-file.ts";
import { apiPath } from "./settings.ts";

export type AuthSettings = NonNullable<VaultSettings["auth"]>;

const SERVICE_ACCOUNT_TOKEN = "/var/run/secrets/kubernetes.io/serviceaccount/token";

export function methodOf(auth: AuthSettings): NonNullable<AuthSettings["method"]> {
  if (auth.method) return auth.method;
  if (auth.token) return "token";
  if (auth.role_id) return "approle";
  return auth.role || auth.jwt || auth.jwt_file ? "jwt" : "token";
}

export interface LogInRequest {
  mount: string;
  body: Record<string, string | undefined>;
  secret?: string;
}

/** Built anew for each log-in, because identity tokens expire and their files are replaced. */
export async function logInRequest(auth: AuthSettings, host: Host): Promise<LogInRequest> {
  const method = methodOf(auth);
  const mount = apiPath(auth.mount ?? method, "vault.auth.mount").replace(/^auth\//, "");
  if (method === "approle") {
    if (!auth.role_id) throw new TufsealError("usage", "an AppRole log-in needs vault.auth.role_id");
    const secret = auth.secret_id?.trim();
    return { mount, body: { role_id: auth.role_id.trim(), secret_id: secret }, secret };
  }
  // The proof is the connection's client certificate.
  if (method === "cert") return { mount, body: { name: auth.role } };
  if (method === "kubernetes" && !auth.role)
    throw new TufsealError("usage", "a Kubernetes log-in needs vault.auth.role");
  const jwt = (await identityToken(auth, host)).trim();
  return { mount, body: { role: auth.role, jwt }, secret: jwt };
}

async function identityToken(auth: AuthSettings, host: Host): Promise<string> {
  if (auth.jwt) return auth.jwt;
  if (auth.jwt_file?.startsWith("eyJ")) {
    throw new TufsealError("usage", "vault.auth.jwt_file holds a token, not a path: give it as vault.auth.jwt");
  }
  const file = auth.jwt_file ?? (auth.method === "kubernetes" ? SERVICE_ACCOUNT_TOKEN : undefined);
  if (file) return readTextFile(resolve(host.cwd, file), "the identity token file");
  if (host.identityToken) return host.identityToken(auth.audience);
  throw new TufsealError("vault", "a JWT log-in to Vault needs an identity token: set vault.auth.jwt or jwt_file");
}
