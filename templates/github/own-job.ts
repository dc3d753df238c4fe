import type { Binding } from "../model/identity.ts";
import { CONFIG_FOLDER, type OwnJob } from "../model/own-job.ts";
import type { Project } from "../model/project.ts";
import { githubSlug, type Site } from "../model/site.ts";
import { cloneConfig, comment } from "../output/step.ts";
import { type Fields, yamlDocument } from "../output/yaml.ts";
import { approvalJobs, environmentAt, environmentOf } from "./approvals.ts";
import { bind, call, checkout, expression, script, secretOf, type Workflow } from "./parts.ts";

/** Hidden, so that a pattern for the release's files does not match it. */
const FOLDER = `.${CONFIG_FOLDER}`;

export function workflowStep(
  site: Site,
  project: Project,
  own: OwnJob & { kind: "github" },
): { text: string; binding: Binding } {
  const { name, tags, files, image, release: identity } = project;
  const { slug, workflow } = own;
  const request = { command: "sign" } as const;
  const { step, permissions } = call(site, {
    name: "Sign",
    slug,
    access: "write",
    identity,
    request,
    image: image?.repository,
  });
  // The rest is in the config. These hold secrets, or are the Action's alone.
  const { git, registry, pages } = step.with as Fields;
  const inputs = {
    project: name,
    config: `${FOLDER}/${site.configPath}`,
    files: files.length > 0 || image ? undefined : "dist/*",
  };
  const steps = [
    configStep(site, slug),
    { name: step.name, id: "tufseal", ...step, with: { ...inputs, git, registry, pages } },
  ];
  const head = comment(
    `Add these steps to the job of .github/workflows/${workflow} in ${slug} that has the release's files, after its build. Add the permissions to those that the job has.`,
    `Who can sign: every step of every job in ${workflow} that has id-token: write, in a run from a tag that matches ${tags}. That includes the build and each action in such a job. To keep them from signing, put these steps in a job of their own, and give no other job that permission.`,
  );
  return {
    text: `${head}\n${yamlDocument({ permissions: { contents: "read", ...permissions }, steps })}`,
    binding: bind(site, identity, slug, workflow, `refs/tags/${tags}`, {}),
  };
}

/** The branch's head, even in the config's own repository: a tag on an old commit must not bring back an old config. */
function configStep(site: Site, slug: string): Fields {
  const name = "Check out tufseal's config";
  const repository = githubSlug(site, site.repository);
  const secret = secretOf(site, "source_token");
  if (repository) {
    const other = repository.toLowerCase() !== slug.toLowerCase() && {
      repository,
      token: expression(`${secret} || github.token`),
    };
    return checkout(site, { ...other, ref: site.branch, path: FOLDER }, name);
  }
  const token = site.pipelines.private ? { username: "x-access-token", variable: "SOURCE_TOKEN" } : undefined;
  const clone = script(name, `config=${FOLDER}`, 'rm -rf "$config"', cloneConfig(site, token));
  return { ...clone, env: token && { [token.variable]: expression(secret) } };
}

/** A person starts it with the digest that the team's job has printed. */
export function approvalWorkflow(site: Site, project: Project, slug: string): Workflow | undefined {
  const { name, approvals, github } = project;
  if (!approvals[0]) return undefined;
  const file = `${approvals[0].name}.yml`;
  const environment = environmentOf(project);
  const change = {
    description: "The digest of the pending change, which the signing step has printed.",
    required: true,
    type: "string",
  };
  const jobs = approvalJobs(site, { ...project, slug, environment, automatic: github.auto_approve });
  const ref = `refs/heads/${site.branch}`;
  return {
    slug,
    file,
    document: {
      name: `Approve a release of ${name}`,
      on: { workflow_dispatch: { inputs: { change } } },
      permissions: {},
      jobs,
    },
    bindings: approvals.map((one, index) =>
      bind(site, one, slug, file, ref, { environment: environmentAt(environment, index) }),
    ),
  };
}
