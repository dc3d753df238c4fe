import { createHash } from "node:crypto";
import { basename } from "node:path";
import { shellWord } from "../../core/index.ts";
import { isS3 } from "../model/access.ts";
import { parseGitUrl } from "../model/addresses.ts";
import { githubHost, type Site, secretName } from "../model/site.ts";

const needsStoreUsers = (site: Site) => isS3(site) && site.pipelines.s3_per_job && !site.settings.s3.role_arn;

/** Few other servers have AWS's API for users. */
export const makesStoreUsers = (site: Site) => needsStoreUsers(site) && !site.settings.s3.endpoint;

const COMMON = `
fail() { echo "error: $*" >&2; exit 1; }
need() { command -v "$1" >/dev/null || fail "install $1, and run this again"; }
[ -n "\${VAULT_CLI:-}" ] || if command -v vault >/dev/null; then VAULT_CLI=vault; else VAULT_CLI=bao; fi
need "$VAULT_CLI"
[ "$(git symbolic-ref --short HEAD)" = "$branch" ] || fail "this pushes to $branch: switch to that branch"`;

const GITHUB_CHECKS = `need gh
api() { path=$1; shift; gh api --hostname "$host" "repos/$repository$path" "$@"; }
named=$(api "" --jq .full_name)
[ "$named" = "$repository" ] || fail "GitHub spells $repository as $named, and Vault compares each letter: correct the config"
gh api --hostname "$host" "repos/$(echo "\${action%@*}" | cut -d / -f 1,2)/commits/\${action#*@}" --silent ||
  fail "there is no Action $action: correct pipelines.github.action in the config"
has_secret() { gh secret list --repo "$host/$repository" | cut -f 1 | grep -qxF "$(echo "$1" | tr a-z- A-Z_)"; }
set_secret() { gh secret set "$(echo "$1" | tr a-z- A-Z_)" --repo "$host/$repository"; }`;

const CONCOURSE_CHECKS = `need fly
[ -n "\${1:-}" ] || fail "name your fly target, as in: sh $0 TARGET"
target=$1
fly -t "$target" status >/dev/null`;

const CONCOURSE_SECRETS = `secrets=\${CONCOURSE_SECRETS:-concourse/$team}
has_secret() { "$VAULT_CLI" kv get "$secrets/$1" >/dev/null 2>&1; }
set_secret() { "$VAULT_CLI" kv put "$secrets/$1" value=- >/dev/null; }
[ "$STORE_USERS" = no ] || "$VAULT_CLI" read "sys/internal/ui/mounts/$secrets" >/dev/null 2>&1 ||
  fail "Vault has no engine at $secrets. Name Concourse's folder in CONCOURSE_SECRETS, or store each job's keys yourself and set STORE_USERS=no"`;

const STORE_USERS = `
# Each job gets an AWS user that may do only what the job needs. With STORE_USERS=no, you make them yourself.
[ "$STORE_USERS" = no ] || for file in "$out"/s3/*.json; do
  need aws
  job=$(basename "$file" .json)
  user=$users-$job suffix=$(printf %s "$job" | tr -c A-Za-z0-9_ -)
  aws iam get-user --user-name "$user" >/dev/null 2>&1 || aws iam create-user --user-name "$user" >/dev/null
  aws iam put-user-policy --user-name "$user" --policy-name store --policy-document "file://$file"
  if has_secret "$key_secret-$suffix"; then continue; fi
  pair=$(aws iam create-access-key --user-name "$user" --query 'AccessKey.[AccessKeyId,SecretAccessKey]' --output text)
  printf %s "\${pair%%[[:space:]]*}" | set_secret "$id_secret-$suffix"
  printf %s "\${pair##*[[:space:]]}" | set_secret "$key_secret-$suffix"
done`;

const PAGES = `
# Pages serves the store. A site that exists is not replaced.
if served=$(api /pages --jq '.build_type + " " + .source.branch + .source.path' 2>/dev/null); then
  [ "$served" = "legacy $pages/" ] || fail "Pages serves another site: make it deploy from the branch $pages, or correct url in the config"
else
  api /pages -f "source[branch]=$pages" -f "source[path]=/" --silent
fi`;

const GITHUB_RULES = `
# You become the reviewer of each new environment, and so the one who may withdraw a release.
if [ -f "$out/rulesets/check-environments.sh" ]; then
  me=$(gh api --hostname "$host" user --jq .id)
  for name in $(tr -d "'" <"$out/rulesets/check-environments.sh" | awk '$1 == "check" { print $3 }'); do
    api "/environments/$name" --silent 2>/dev/null ||
      printf '{"reviewers":[{"type":"User","id":%s}]}' "$me" | api "/environments/$name" --method PUT --input - --silent ||
      fail "GitHub refused reviewers for $name. If your plan has none, set pipelines.github.require_reviewers to false"
  done
  sh "$out/rulesets/check-environments.sh"
fi

# Only maintainers can push a release tag, and the branch changes only by pull request.
rulesets=$(api /rulesets --paginate --jq '.[].name')
for file in "$out/rulesets/$repository"/*.json; do
  printf '%s\\n' "$rulesets" | grep -qF "not $(basename "$file")." || api /rulesets --input "$file" --silent
done`;

const PARENT = `
# This pipeline sets all the others.
fly -t "$target" set-pipeline --non-interactive --team "$team" -p "$prefix" -c "$out/concourse/parent.yml"
fly -t "$target" unpause-pipeline --team "$team" -p "$prefix"`;

export interface StartPaths {
  /** The generated folder, from the config's. */
  out: string;
  /** The way back. */
  back: string;
  /** What is committed besides the generated workflows. */
  files: string[];
}

/** What an administrator does once, after `init`, with the platform's own commands. */
export function startScript(site: Site, platform: "github" | "concourse", { out, back, files }: StartPaths): string {
  const { pipelines, settings, prefix, branch } = site;
  const onGitHub = platform === "github";
  const hasUsers = needsStoreUsers(site);
  const pages = onGitHub ? pagesBranch(site) : undefined;
  const variables = {
    branch,
    prefix,
    out,
    ...(onGitHub
      ? { host: githubHost(pipelines), repository: site.repository.slug, action: pipelines.github?.action, pages }
      : { team: pipelines.concourse?.team ?? "main" }),
    ...(hasUsers && {
      users: `tufseal-${createHash("sha256").update(settings.store).digest("hex").slice(0, 8)}`,
      id_secret: secretName(site, "s3_access_key_id"),
      key_secret: secretName(site, "s3_secret_access_key"),
    }),
  };
  const workflows = onGitHub && pipelines.github?.workflows;
  const paths = [...files.map(shellWord), ...(workflows ? [`${shellWord(workflows)}/"$prefix"-*.yml`] : [])];
  return `${[
    "#!/bin/sh",
    "# Written by tufseal init. An administrator runs it once, to start the jobs. After a failure, run it again.",
    "set -eu",
    `cd "$(dirname "$0")"/${shellWord(back)}`,
    ...Object.entries(variables).flatMap(([name, value]) => (value ? `${name}=${shellWord(value)}` : [])),
    `[ -n "\${VAULT_ADDR:-}" ] || export VAULT_ADDR=${shellWord(settings.vault.address)}`,
    settings.vault.namespace && `export VAULT_NAMESPACE=${shellWord(settings.vault.namespace)}`,
    hasUsers && `STORE_USERS=\${STORE_USERS:-${makesStoreUsers(site) ? "yes" : "no"}}`,
    COMMON,
    onGitHub ? GITHUB_CHECKS : CONCOURSE_CHECKS,
    hasUsers && !onGitHub && CONCOURSE_SECRETS,
    "\n# Each job gets a Vault log-in for its own keys.",
    `"\${TUFSEAL:-tufseal}" generate --config ${shellWord(basename(site.config.file))}`,
    'sh "$out/vault/setup.sh"',
    hasUsers && STORE_USERS,
    "\n# Jobs read the config from the branch. Your other changes are not committed.",
    `set -- ${paths.join(" ")}`,
    'git add -- "$@"',
    'git diff --cached --quiet -- "$@" || git commit --quiet -m "Sign releases with tufseal" -- "$@"',
    'git push origin "HEAD:$branch" || fail "if $branch is protected, merge this commit by pull request, pull, and run this again"',
    pages && PAGES,
    onGitHub ? GITHUB_RULES : PARENT,
    '\necho "The jobs are set up. Check them with: tufseal doctor"',
  ]
    .filter(Boolean)
    .join("\n")}\n`;
}

/** Where the store is a branch of the config's repository, which consumers read from the web. */
function pagesBranch({ settings: { store, url }, repository, pipelines }: Site): string | undefined {
  const remote = parseGitUrl(store);
  const isOwn = remote?.host === repository.host && remote.slug?.toLowerCase() === repository.slug?.toLowerCase();
  return isOwn && url && pipelines.github?.pages !== false ? store.split("#")[1] : undefined;
}
