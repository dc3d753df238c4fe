import { shellWord } from "../../core/index.ts";
import { unlessEmpty, urlAccess, vaultAccess } from "../model/access.ts";
import type { Binding } from "../model/identity.ts";
import type { Request } from "../model/job.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import { cloneConfig, comment } from "../output/step.ts";
import type { Fields } from "../output/yaml.ts";
import { type Command, registryLogIn, spelt, variableOf } from "./command.ts";

/** The config has every setting, so only the secrets are left to give. */
export function signCommand(site: Site, { name, files, image }: Project, binding: Binding, onGitLab: boolean): Command {
  const { flags: _, ...access } = spelt(site, binding, { command: "sign" }, (secret) =>
    image ? registryLogIn(site, secret) : {},
  );
  const takesJobToken = onGitLab && new URL(binding.issuer.url as string).hostname === site.repository.host;
  const own = site.pipelines.private
    ? { username: "x-access-token", variable: variableOf(site, "source_token") }
    : undefined;
  const clone = cloneConfig(site, takesJobToken ? { username: "gitlab-ci-token", variable: "CI_JOB_TOKEN" } : own);
  const release = onGitLab ? "$CI_COMMIT_TAG" : "$RELEASE";
  const example = files.length > 0 || image ? "" : " 'dist/*'";
  const sign = `tufseal sign --config "$config"/${shellWord(site.configPath)} --project ${name} --release "${release}"${example}`;
  return { ...access, lines: ["config=$(mktemp -d)", clone, sign] };
}

export function upkeepCommand(site: Site, request: Request, binding: Binding): Command {
  const { identity, issuer } = binding;
  const { flags, ...access } = spelt(site, binding, request, (secret) => ({
    ...vaultAccess(site, issuer.mount, identity, {}),
    ...(identity.cosign && registryLogIn(site, secret)),
    ...(request.command === "refresh" && request.url && { http: urlAccess(site, secret) }),
  }));
  return { ...access, lines: [[`tufseal ${request.command} --no-config`, ...flags].join(" \\\n  ")] };
}

export function whoCanSign({ issuer, audience, claims }: Binding): string {
  const bound = Object.entries(claims).map(([claim, value]) => `${claim}=${value}`);
  return `Who can sign: every job that gets a token from ${issuer.url} for the audience ${audience}, with ${bound.join(", ")}. Whoever can edit the pipeline of such a run can ask for one.`;
}

export function gitLabJob({ pipelines }: Site, { lines, variables, tokens }: Command, when: string): Fields {
  return {
    image: pipelines.concourse?.image ?? "$TUFSEAL_IMAGE",
    rules: [{ if: when }],
    id_tokens: unlessEmpty(Object.fromEntries(Object.entries(tokens).map(([variable, aud]) => [variable, { aud }]))),
    variables: unlessEmpty(variables),
    // The pipeline's default scripts would run with the token.
    before_script: [],
    script: lines,
    after_script: [],
  };
}

export function shellScript({ binding, lines, variables, tokens }: Command, use: string): string {
  const asked = Object.entries(tokens).map(
    ([variable, audience]) => `Set ${variable} to the job's identity token for the audience ${audience}.`,
  );
  const signers = `${whoCanSign(binding)} Each step of such a job can sign, unless the CI system gives the token to one alone.`;
  const head = comment([use, ...asked].join(" "), ...(tokens.TUFSEAL_VAULT_JWT ? [signers] : []));
  const renamed = Object.entries(variables).filter(([variable, secret]) => `$${variable}` !== secret);
  const exports = renamed.map(([variable, secret]) => `export ${variable}="${secret}"`);
  return `${head}\n${["set -eu", ...exports, ...lines].join("\n")}\n`;
}
