import { shellWord } from "../../core/index.ts";
import { githubHost, type Site } from "../model/site.ts";
import type { Workflow } from "./parts.ts";

type Job = { environment?: string; steps: { with?: { command?: string; reviewed_in?: string } }[] };

const CHECK = `failed=0
rule='.protection_rules[]? | select(.type == "required_reviewers" and (.reviewers | length) > 0) | .prevent_self_review == true'

# check REPOSITORY ENVIRONMENT [second-person]
check() {
  found=$(gh api --hostname "$host" "repos/$1/environments/$2" --jq "$rule" </dev/null) || found=
  case "$found \${3:-}" in
    "true "* | "false ") return ;;
    "false "*) echo "error: in $1, turn on 'Prevent self-review' for the environment $2" >&2 ;;
    *) echo "error: in $1, give the environment $2 required reviewers" >&2 ;;
  esac
  failed=1
}
`;

/** One line of the script for each of the workflow's jobs that refuses to run without a review. */
export function environmentChecks({ slug, document }: Workflow): string[] {
  return Object.values(document.jobs as Record<string, Job | undefined>).flatMap((job) => {
    const checking = job?.steps.find((step) => step.with?.reviewed_in)?.with;
    if (!checking || !job?.environment) return [];
    return `check ${shellWord(slug)} ${shellWord(job.environment)}${checking.command === "approve" ? " second-person" : ""}`;
  });
}

/** The jobs check this too, but a revoke job may not run until the day on which it must work. */
export function environmentsScript(site: Site, checks: Iterable<string>): string {
  return [
    "# Fails unless each environment has the reviewers that its jobs ask for. It needs gh, and changes nothing.",
    "set -eu",
    `host=${shellWord(githubHost(site.pipelines))}`,
    CHECK,
    ...checks,
    'exit "$failed"\n',
  ].join("\n");
}
