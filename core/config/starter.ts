import { randomBytes } from "node:crypto";
import { withoutUrlSecrets } from "../net/urls.ts";
import type { VaultSettings } from "../schema/settings.ts";

export interface StarterOptions {
  /** As it should be written: a URL, or a path relative to the config. */
  store?: string;
  vault?: VaultSettings;
  useVault: boolean;
  /** The start of the keys' names in Vault. Default: one that no other repository has. */
  keyPrefix?: string;
}

/** The commented config that `init` writes. It is meant to be committed, so no secret is copied into it. */
export function starterConfig({ store = "./repository", vault, useVault, keyPrefix }: StarterOptions): string {
  // Repositories that share keys verify each other's releases, and one Vault serves many.
  const prefix = keyPrefix ?? `tuf-${randomBytes(4).toString("hex")}`;
  const key = (role: string) => (useVault ? `vault:${prefix}-${role}` : `file:keys/${role}.pem`);
  return `# Who may sign what, and where it is published. Paths are relative to this file.
# After an edit, \`tufseal plan\` shows the change and \`tufseal apply\` publishes it.

# A folder, s3://bucket/prefix, or git+https://host/org/repo.git#branch
store: ${scalar(withoutUrlSecrets(store))}

# Where consumers read the repository.
# url: https://updates.example.com

# Trust starts from this file. Commit it, and give it to consumers.
trust: { root: root.json }

${vaultSection(vault, useVault)}

# A key is vault:NAME, file:PATH or env:VAR. Each role also takes a threshold.
# Run \`tufseal refresh\` on a timer: clients refuse a repository whose roles have expired.
roles:
  root: { keys: [${key("root")}], expires: 365d }
  targets: { keys: [${key("targets")}], expires: 365d }
  snapshot: { keys: [${key("snapshot")}], expires: 30d }
  timestamp: { keys: [${key("timestamp")}], expires: 2d }

# \`tufseal refresh\` signs a log of every change with this key. \`tufseal log\` reads it.
${useVault && vault?.watermark === false ? "# " : ""}history: { key: ${key("history")} }

# The roles that sign releases, in order of priority.
delegations:
  - name: releases
    keys: [${key("releases")}]
    paths: ["**"] # or app/, app/**, app/*.tgz

# \`tufseal generate\` writes release pipelines and Vault policies from these.
# projects:
#   - name: app
#     source: https://github.com/example/app.git
#     build: { image: "node:24", run: "npm ci && npm pack" }
#     files: ["*.tgz"]
#     provenance: true
# pipelines:
#   repository: https://github.com/example/trust.git
#   github: { action: example/tufseal@v2 }
#   refresh: { renew: [targets, releases] } # or they expire after a year without a change
#   s3_per_job: true # each job has its own log-in to an S3 store
#   secrets: # names that Concourse can also find in Kubernetes
${["s3_access_key_id", "s3_secret_access_key", "git_token", "source_token", "registry_username", "registry_password"].map((key) => `#     ${key}: tufseal-${key.replaceAll("_", "-")}`).join("\n")}
`;
}

function vaultSection(vault: VaultSettings | undefined, useVault: boolean): string {
  const names = ["address", "namespace", "mount", "ca_cert", "tls_server_name", "timeout", "watermark"] as const;
  const lines = names.flatMap((name) => {
    const value = vault?.[name];
    if (useVault && value === false) return [`  ${name}: false`];
    if (!useVault || typeof value !== "string" || value.includes("PRIVATE KEY")) return [];
    return [`  ${name}: ${scalar(withoutUrlSecrets(value))}`];
  });
  if (useVault && vault?.plain_http) lines.push("  plain_http: true");
  const example = ["# vault: { address: https://vault.example.com:8200 }"];
  return [
    "# Vault's address and token also come from VAULT_ADDR and VAULT_TOKEN. Keep tokens out of this file.",
    ...(lines.length > 0 ? ["vault:", ...lines] : example),
  ].join("\n");
}

function scalar(text: string): string {
  const plain = /^(\.{0,2}\/|[a-z][a-z0-9+]*:\/\/)[\w./:@#+-]*\w$/.test(text);
  return plain ? text : JSON.stringify(text);
}
