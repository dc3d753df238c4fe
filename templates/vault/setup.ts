import { relative, sep } from "node:path";
import { shellWord, WATERMARK_MOUNT } from "../../core/index.ts";
import { lacksId } from "../github/ids.ts";
import { type Binding, vaultKeys } from "../model/identity.ts";
import type { Site } from "../model/site.ts";
import { keyName, ownerLine, transitMount } from "./policy.ts";
import { FUNCTIONS, ISSUER_FIELD } from "./setup-functions.ts";

/** The body of a script that makes Vault match the config, however often it is run. It is put in `folder`. */
export function setupScript(site: Site, bindings: Binding[], formerMounts: string[], folder: string): string {
  const { address, namespace, watermark } = site.settings.vault;
  const { roles, delegations } = site.layout;
  const policies = new Set(bindings.map(({ identity }) => identity));
  const granted = [...policies].flatMap(({ keys, cosign }) => [...keys, ...(cosign?.keys ?? [])]);
  const issuers = new Map(bindings.map(({ issuer }) => [issuer.mount, issuer]));
  // A platform that was taken out of the config must lose its roles too.
  const mounts = new Set([...formerMounts, ...issuers.keys()]);
  const unknown = new Map(bindings.flatMap((one) => (needsId(one) ? [[one.claims.repository ?? "", one]] : [])));
  const variables = new Map([...unknown.keys()].map((slug, index) => [slug, `id${index + 1}`]));
  const idVariable = (slug = "") => variables.get(slug);
  return [
    "# Run it with an administrator's token after each change. VAULT_CLI names the vault or bao program.",
    "# Jobs keep their old keys until the change is merged and published. With --prune they lose them at once.",
    "set -eu",
    `[ -n "\${VAULT_ADDR:-}" ] || export VAULT_ADDR=${shellWord(address)}`,
    ...(namespace ? [`export VAULT_NAMESPACE=${shellWord(namespace)}`] : []),
    `prefix=${shellWord(site.prefix)}`,
    `transit=${shellWord(transitMount(site))}`,
    `owner=${shellWord(ownerLine(site))}`,
    `branch=${shellWord(site.branch)}`,
    `config=${shellWord(relative(folder, site.config.file).replaceAll(sep, "/"))}`,
    FUNCTIONS,
    // Before anything is written, so that a failed look-up changes nothing.
    ...[...unknown].map(([slug, { identity, issuer }]) => {
      const words = [issuer.githubHost ?? "", slug, `auth/${issuer.mount}/role/${identity.name}`];
      return `${idVariable(slug)}=$(repository_id ${words.map(shellWord).join(" ")})`;
    }),
    'mount secrets transit "$transit"',
    ...(watermark === false && !site.layout.historyKey
      ? []
      : [`watermark_engine ${shellWord(watermarkMount(watermark))}`]),
    ...[...issuers.values()].map(
      ({ mount, url }) => `issuer ${mount} ${url ? shellWord(url) : `"\${CONCOURSE_URL:-}"`}`,
    ),
    "",
    ...[...new Set([...vaultKeys(...Object.values(roles), ...delegations), ...granted])].map(
      (key) => `key ${keyName(key)}${key === site.layout.historyKey ? " ed25519" : ""}`,
    ),
    "",
    ...[...policies].map(({ name, share = [] }) => ["policy", name, ...share.map(keyName)].join(" ")),
    "",
    ...bindings.map((binding) =>
      roleCommand(site, binding, needsId(binding) ? idVariable(binding.claims.repository) : undefined),
    ),
    `prune ${[...mounts].join(" ")}`,
    "report\n",
  ].join("\n");
}

const needsId = ({ issuer, claims }: Binding) => Boolean(issuer.githubHost) && lacksId(claims);

function watermarkMount(watermark: string | boolean | undefined): string {
  if (typeof watermark !== "string") return WATERMARK_MOUNT;
  return watermark.replace(/^\//, "").split(watermark.includes("/data/") ? "/data/" : "/")[0] as string;
}

/** A job's JWT role. `lookedUp` stands for the repository's ID, where the config gives none. */
export function roleOf(site: Site, binding: Binding, lookedUp: string) {
  const { issuer, identity, audience = site.audience, claims } = binding;
  return {
    role_type: "jwt",
    user_claim: issuer.userClaim,
    bound_audiences: [audience],
    bound_claims_type: "glob",
    bound_claims: needsId(binding) ? { ...claims, repository_id: lookedUp } : claims,
    claim_mappings: {
      iss: ISSUER_FIELD,
      ...Object.fromEntries(issuer.runClaims.map((claim) => [claim, claim.replace(/.*\//, "")])),
    },
    token_policies: [identity.name],
    token_ttl: "15m",
    token_max_ttl: "1h",
  };
}

/** `idVariable` holds the repository's ID, where the script looks that up. */
function roleCommand(site: Site, binding: Binding, idVariable: string | undefined): string {
  const { issuer, identity } = binding;
  const role = roleOf(site, binding, "LOOKED_UP");
  const lines = Object.entries(role).map(([key, value]) => `  "${key}": ${JSON.stringify(value)}`);
  const id = idVariable ? ` "$${idVariable}"` : "";
  return `role ${issuer.mount} ${identity.name}${id} <<'JSON'\n{\n${lines.join(",\n")}\n}\nJSON\n`;
}
