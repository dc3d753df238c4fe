import * as z from "zod/mini";
import { choice, duration, field, flag, map, nested, secret, text } from "./fields.ts";

/** A flag, and an input of the Action, give `false` as text. */
const pathOrSwitch = z.pipe(
  z.union([z.boolean(), z.string().check(z.minLength(1))]),
  z.transform((value) => (value === "true" || value === "false" ? value === "true" : value)),
);

export const vault = nested(
  {
    address: text("Vault's URL, or `unix://` and a socket's path. Default: `VAULT_ADDR`."),
    namespace: text("Default: `VAULT_NAMESPACE`."),
    mount: text("The transit engine's mount. Default: `transit`."),
    plain_http: flag("Send credentials to an `http://` address that is not on loopback."),
    ca_cert: text("A private CA: a path, or the PEM itself. Default: `VAULT_CACERT`."),
    client_cert: text("A TLS client certificate: a path, or the PEM itself. Default: `VAULT_CLIENT_CERT`."),
    client_key: secret(
      "Its unencrypted key: a path, or the PEM itself. Default: `VAULT_CLIENT_KEY`.",
      "VAULT_CLIENT_KEY",
    ),
    tls_server_name: text("The name in Vault's certificate, if not the URL's host. Default: `VAULT_TLS_SERVER_NAME`."),
    headers: map("Headers for a gateway before Vault. Default: `VAULT_HEADERS`.", {
      secret: true,
      variable: "VAULT_HEADERS",
    }),
    timeout: duration("The time-out of one request. Default: `VAULT_CLIENT_TIMEOUT`, then `30s`."),
    auth: nested(
      {
        token: secret("A Vault token. Default: `VAULT_TOKEN`, then the one that `vault login` saved.", "VAULT_TOKEN"),
        method: choice(["token", "jwt", "approle", "kubernetes", "cert"], "How to log in."),
        role: text("The role to log in as (`jwt`, `kubernetes`, `cert`)."),
        mount: text("The auth method's mount. Default: the method's name."),
        jwt: secret("The identity token (`jwt`, `kubernetes`).", "TUFSEAL_VAULT_JWT"),
        jwt_file: text("A file that holds the identity token."),
        audience: text("For the Action: the audience of the job's identity token.", { flag: false }),
        role_id: text("The role ID (`approle`).", { withSecret: true, variable: "TUFSEAL_VAULT_ROLE_ID" }),
        secret_id: secret("The secret ID (`approle`).", "TUFSEAL_VAULT_SECRET_ID"),
      },
      "How to authenticate.",
    ),
    watermark: field(
      "text",
      pathOrSwitch,
      "The KV version 2 entry, `MOUNT/PATH`, with which jobs refuse a rolled-back store, or `false`. Default: `secret/tufseal/MOUNT/KEY`, if the timestamp key is in Vault.",
    ),
  },
  "The Vault server that holds the keys.",
);
