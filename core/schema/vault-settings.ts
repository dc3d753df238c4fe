import { choice, duration, map, nested, text } from "./fields.ts";

export const vault = nested(
  {
    address: text("Vault's URL, or `unix://` and a socket's path. Default: `VAULT_ADDR`."),
    namespace: text("Default: `VAULT_NAMESPACE`."),
    mount: text("The transit engine's mount. Default: `transit`."),
    ca_cert: text("A private CA: a path, or the PEM itself. Default: `VAULT_CACERT`."),
    client_cert: text("A TLS client certificate: a path, or the PEM itself. Default: `VAULT_CLIENT_CERT`."),
    client_key: text("Its unencrypted key: a path, or the PEM itself. Default: `VAULT_CLIENT_KEY`."),
    tls_server_name: text("The name in Vault's certificate, if not the URL's host. Default: `VAULT_TLS_SERVER_NAME`."),
    headers: map("Headers for a gateway before Vault. Default: `VAULT_HEADERS`."),
    timeout: duration("The time-out of one request. Default: `VAULT_CLIENT_TIMEOUT`, then `30s`."),
    auth: nested(
      {
        token: text("A Vault token. Default: `VAULT_TOKEN`, then the one that `vault login` saved."),
        method: choice(["token", "jwt", "approle", "kubernetes", "cert"], "How to log in."),
        role: text("The role to log in as (`jwt`, `kubernetes`, `cert`)."),
        mount: text("The auth method's mount. Default: the method's name."),
        jwt: text("The identity token (`jwt`, `kubernetes`)."),
        jwt_file: text("A file that holds the identity token."),
        audience: text("For the Action: the audience of the job's identity token."),
        role_id: text("The role ID (`approle`)."),
        secret_id: text("The secret ID (`approle`)."),
      },
      "How to authenticate.",
    ),
    watermark: text(
      "A KV version 2 entry, `MOUNT/PATH`, that records the newest version, so that jobs refuse a rolled-back store.",
    ),
  },
  "The Vault server that holds the keys.",
);
