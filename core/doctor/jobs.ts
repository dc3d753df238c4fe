// The generated files, and each job's role and policy as Vault holds them.
import { isDeepStrictEqual } from "node:util";
import { loadConfig } from "../config/load.ts";
import { parseDuration } from "../duration.ts";
import type { Json, JsonObject } from "../json.ts";
import { kindsOf } from "../keys/kinds.ts";
import { asObject, asText } from "../metadata/lenient.ts";
import {
  type ExpectedInVault,
  failed,
  type Generator,
  notChecked,
  type Planned,
  passed,
  type Verdict,
} from "./check.ts";
import type { Site } from "./site.ts";

const CURE = `run "tufseal generate", and then its vault/setup.sh with an administrator's token`;
const LOOKED_UP = "the repository's ID";

export async function jobChecks({ session, vault }: Site, generator: Generator): Promise<Planned[]> {
  const config = await loadConfig(session.configFile, kindsOf(session.host));
  if (!config.written.pipelines) {
    const judge = async () => notChecked("the config has no pipelines");
    return [
      { check: "generated-files", judge },
      { check: "jobs", judge },
    ];
  }
  const files: Planned = {
    check: "generated-files",
    judge: async () => passed(`the files in ${await generator.checkFiles()} are what the config gives`),
  };
  let expected: ExpectedInVault;
  try {
    expected = await generator.expectedInVault(config, LOOKED_UP);
  } catch {
    // The check of the files meets the same error, and reports it.
    return [files, { check: "jobs", judge: async () => notChecked("the config's pipelines cannot be generated") }];
  }
  const issuers = [...expected.issuers].map(([mount, url = session.host.env.CONCOURSE_URL]): Planned => {
    const judge = async () => issuer(await (await vault()).read("readJwtConfig", { mount }), mount, url);
    return { check: "issuer", subject: `auth/${mount}`, judge };
  });
  const policies = [...expected.policies].map(([name, hcl]): Planned => {
    const judge = async () => policy(await (await vault()).read("readPolicy", { name }), hcl);
    return { check: "policy", subject: name, judge };
  });
  const roles = expected.roles.map(({ mount, name, fields }): Planned => {
    const judge = async () => role(await (await vault()).read("readJwtRole", { mount, name }), fields);
    return { check: "role", subject: `auth/${mount}/role/${name}`, judge };
  });
  return [files, ...issuers, ...policies, ...roles];
}

function issuer(held: JsonObject | undefined, mount: string, url: string | undefined): Verdict {
  if (!held) return failed(`Vault has no JWT log-in there: ${CURE}`);
  const trusted = asText(held.bound_issuer) || asText(held.oidc_discovery_url);
  const wanted = url?.replace(/\/+$/, "");
  if (!trusted)
    return notChecked("the mount names no issuer, so only a job's log-in can show that it has the right keys");
  if (!wanted) return notChecked(`the mount trusts ${trusted}: set CONCOURSE_URL to compare that with Concourse's URL`);
  if (trusted.replace(/\/+$/, "") === wanted) return passed(`the mount trusts ${trusted}`);
  const command = `vault write auth/${mount}/config oidc_discovery_url=${wanted} bound_issuer=${wanted}`;
  return failed(
    `the mount trusts ${trusted}, so no job of ${wanted} can log in: choose another auth_mount, or run "${command}"`,
  );
}

function policy(held: JsonObject | undefined, hcl: string): Verdict {
  if (!held) return failed(`Vault has no such policy: ${CURE}`);
  const [has, wants] = [rulesOf(asText(held.policy) ?? ""), rulesOf(hcl)];
  const without = (rules: string[], others: string[]) => rules.filter((rule) => !others.includes(rule)).join(", ");
  const [lacking, extra] = [without(wants, has), without(has, wants)];
  if (!lacking && !extra) return passed("it grants what the job needs, and no more");
  const faults = [lacking && `lacks ${lacking}`, extra && `also has ${extra}`].filter(Boolean).join(", and ");
  const later = extra && ". That takes a rule away only once the config is merged and published, or with --prune";
  return failed(`it ${faults}: ${CURE}${later}`);
}

/** Each on one line, so that neither their order, their layout nor a line of comment counts. */
function rulesOf(hcl: string): string[] {
  const rules = hcl.replace(/^\s*#.*/gm, "").split(/^(?=\s*path\b)/m);
  const tokensOf = (rule: string) => rule.match(/"[^"]*"|[^\s",]\w*/g) ?? [];
  return rules.map((rule) => tokensOf(rule).join(" ")).filter(Boolean);
}

function role(held: JsonObject | undefined, fields: JsonObject): Verdict {
  if (!held) return failed(`Vault has no such role: ${CURE}`);
  const claims = asObject(fields.bound_claims);
  const id = asText(asObject(held.bound_claims).repository_id) ?? "";
  const isLookedUp = claims.repository_id === LOOKED_UP && /^\d+$/.test(id);
  const wanted = Object.entries(isLookedUp ? { ...fields, bound_claims: { ...claims, repository_id: id } } : fields);
  const faults = wanted.flatMap(([name, written]) => {
    const value = name.endsWith("_ttl") ? parseDuration(written as string) : (written as Json);
    if (isDeepStrictEqual(held[name], value)) return [];
    return `${name} is ${JSON.stringify(held[name] ?? null)}, and should be ${JSON.stringify(value)}`;
  });
  if (faults.length > 0) return failed(`${faults.join("; ")}: ${CURE}`);
  return passed(
    `it is what the config gives${isLookedUp ? `. Its repository ID, ${id}, was not looked up again` : ""}`,
  );
}
