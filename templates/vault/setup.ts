import { type Binding, vaultKeys } from "../model/identity.ts";
import { authMount, githubHost, type Site } from "../model/site.ts";
import type { Platform } from "../model/text.ts";
import { keyName, ownerLine, transitMount } from "./policy.ts";

/** Claims that are the same on every run, so that Vault does not count each release as a new client. */
const USER_CLAIMS = { concourse: "pipeline", github: "repository" };

const FUNCTIONS = `
if [ -z "\${VAULT_CLI:-}" ]; then
  if command -v vault >/dev/null; then VAULT_CLI=vault; else VAULT_CLI=bao; fi
fi
command -v "$VAULT_CLI" >/dev/null || { echo "error: install vault or bao, or name it in VAULT_CLI" >&2; exit 1; }
policies=$(dirname "$0")/policies
cli() { "$VAULT_CLI" "$@"; }
exists() { cli read "$1" >/dev/null 2>&1; }
is_ours() { cli policy read "$1" | grep -qxF -- "$owner"; }
names() { grep -o "\\"$prefix-[^\\"]*\\"" | tr -d '"' || true; }
holds() { printf '%s\\n' "$1" | grep -qxF -- "$2"; }

# mount auth|secrets TYPE PATH
mount() {
  mounted=$(cli "$1" list -format=json)
  printf '%s\\n' "$mounted" | grep -qF "\\"$3/\\":" || cli "$1" enable -path="$3" "$2"
}

# issuer MOUNT URL. A mount that already trusts an issuer is left as it is.
issuer() {
  mount auth jwt "$1"
  exists "auth/$1/config" && return
  [ -n "$2" ] || { echo "error: set CONCOURSE_URL to Concourse's external URL" >&2; exit 1; }
  cli write "auth/$1/config" oidc_discovery_url="$2" bound_issuer="$2"
}

key() { exists "$transit/keys/$1" || cli write "$transit/keys/$1" type=ecdsa-p256 >/dev/null; }

wanted=
policy() {
  cli policy write "$1" "$policies/$1.hcl"
  wanted="$wanted
$1"
}

# role MOUNT NAME, with the role on stdin
role() {
  cli write "auth/$1/role/$2" - >/dev/null
  wanted="$wanted
$1/$2"
}

# Takes away what the config no longer gives. Keys are never removed.
prune() {
  for at in "$@"; do
    for name in $(cli list -format=json "auth/$at/role" 2>/dev/null | names); do
      if ! holds "$wanted" "$at/$name" && is_ours "$name"; then cli delete "auth/$at/role/$name"; fi
    done
  done
  for name in $(cli policy list -format=json | names); do
    if ! holds "$wanted" "$name" && is_ours "$name"; then cli policy delete "$name"; fi
  done
}

if exists "sys/policies/acl/$prefix-refresh" && ! is_ours "$prefix-refresh"; then
  echo "error: the policy $prefix-refresh is another config's: set pipelines.prefix, or delete that policy" >&2
  exit 1
fi
`;

/** The body of a script that makes Vault match the config, however often it is run. */
export function setupScript(site: Site, bindings: Binding[]): string {
  const { address, namespace, watermark } = site.settings.vault;
  const { roles, delegations } = site.layout;
  const policies = new Set(bindings.map(({ identity }) => identity.name));
  // A platform that was taken out of the config must lose its roles too.
  const mounts = new Set([authMount(site, "concourse"), authMount(site, "github")]);
  const [kvMount = ""] = watermark?.replace(/^\//, "").split(watermark.includes("/data/") ? "/data/" : "/") ?? [];
  return [
    "# Run it with an administrator's token after each change. VAULT_CLI names the vault or bao program.",
    "set -eu",
    `[ -n "\${VAULT_ADDR:-}" ] || export VAULT_ADDR=${word(address)}`,
    ...(namespace ? [`export VAULT_NAMESPACE=${word(namespace)}`] : []),
    `prefix=${word(site.prefix)}`,
    `transit=${word(transitMount(site))}`,
    `owner=${word(ownerLine(site))}`,
    FUNCTIONS,
    'mount secrets transit "$transit"',
    ...(kvMount ? [`mount secrets kv-v2 ${word(kvMount)}`] : []),
    ...site.platforms.map((platform) => `issuer ${authMount(site, platform)} ${issuerOf(site, platform)}`),
    "",
    ...vaultKeys(...Object.values(roles), ...delegations).map((key) => `key ${keyName(key)}`),
    "",
    ...[...policies].map((name) => `policy ${name}`),
    "",
    ...bindings.map((binding) => roleCommand(site, binding)),
    `prune ${[...mounts].join(" ")}\n`,
  ].join("\n");
}

function issuerOf({ pipelines }: Site, platform: Platform): string {
  const url = pipelines.concourse?.url?.replace(/\/+$/, "");
  if (platform === "concourse") return url ? word(url) : `"\${CONCOURSE_URL:-}"`;
  const host = githubHost(pipelines);
  const usual =
    host === "github.com" ? "https://token.actions.githubusercontent.com" : `https://${host}/_services/token`;
  return word(pipelines.github?.issuer ?? usual);
}

function roleCommand(site: Site, { platform, identity, audience = site.audience, claims }: Binding): string {
  const role = {
    role_type: "jwt",
    user_claim: USER_CLAIMS[platform],
    bound_audiences: [audience],
    bound_claims_type: "glob",
    bound_claims: claims,
    token_policies: [identity.name],
    token_ttl: "15m",
    token_max_ttl: "1h",
  };
  const lines = Object.entries(role).map(([key, value]) => `  "${key}": ${JSON.stringify(value)}`);
  return `role ${authMount(site, platform)} ${identity.name} <<'JSON'\n{\n${lines.join(",\n")}\n}\nJSON\n`;
}

/** One word for the shell. */
function word(text: string): string {
  return /^[\w./:@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
