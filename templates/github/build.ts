import { parseDuration } from "../../core/index.ts";
import { nameFor, type Part, withPart } from "../model/matrix.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { projectCheckout } from "./checkout.ts";
import { uploadSteps } from "./hand-over.ts";
import { isGitHubRegistry } from "./host.ts";
import { expression, job, logInStep, script, secretOf, secretVariable, uses } from "./parts.ts";

/** The release's name, in a job that has run `namingSteps`. */
export const releaseOf = ({ tag_prefix }: Project) =>
  expression(tag_prefix ? "steps.tufseal-release.outputs.name" : "github.ref_name");

/** An expression cannot cut a prefix off. */
export function namingSteps({ tag_prefix }: Project): Fields[] {
  const run = `echo "name=\${GITHUB_REF#refs/tags/${tag_prefix}}" >> "$GITHUB_OUTPUT"`;
  return tag_prefix ? [{ name: "Name the release", id: "tufseal-release", shell: "sh", run }] : [];
}

export const needing = (jobs: string[]) => (jobs.length === 1 ? jobs[0] : jobs);

/** The time-out of a job that runs the project's own code. */
export const buildMinutes = ({ github }: Project) => Math.max(1, Math.ceil(parseDuration(github.timeout ?? "2h") / 60));

/** A person can start the workflow from any branch or tag. Vault would refuse it only after the image was pushed. */
function tagCheck({ tags }: Project): Fields {
  const pattern = tags.replaceAll(".", "\\.").replace(/\*+/g, (stars) => (stars === "*" ? "[^/]*" : ".*"));
  const step = script(
    "Check the tag",
    `echo "$GITHUB_REF" | grep -qx 'refs/tags/${pattern}' && exit`,
    `echo '::error::Run this workflow from a tag that matches ${tags}, as with gh workflow run --ref TAG'`,
    "exit 1",
  );
  // A build's container may have no bash.
  return { name: step.name, if: "github.event_name == 'workflow_dispatch'", ...step, shell: "sh" };
}

/** Runs the project's own code, so it has no identity token. */
export function buildJobs(site: Site, project: Project): Fields {
  if (!project.build && project.files.length === 0) return {};
  return Object.fromEntries(project.parts.map((part) => [nameFor("build", part), buildJob(site, project, part)]));
}

function buildJob(site: Site, project: Project, part: Project["parts"][number]): Fields {
  const { build, github } = project;
  const image = build?.image && withPart(build.image, part);
  const steps = [
    tagCheck(project),
    ...projectCheckout(site, project, Boolean(build?.image)),
    ...(github.before_build ?? []),
    ...(build ? [...namingSteps(project), buildStep(project, build, part)] : []),
    ...(github.after_build ?? []),
    ...(part.files.length > 0 ? uploadSteps(site, project, part) : []),
  ];
  const { steps: _, ...head } = job(site, { contents: "read" }, steps, {
    runner: github.runner?.map((label) => withPart(label, part)),
    minutes: buildMinutes(project),
  });
  return { ...head, container: build?.private_image ? privateContainer(site, image) : image, steps };
}

function privateContainer(site: Site, image: string | undefined): Fields {
  const username = expression(secretOf(site, "pull_username"));
  return { image, credentials: { username, password: expression(secretOf(site, "pull_password")) } };
}

function buildStep(project: Project, build: NonNullable<Project["build"]>, { variables }: Part): Fields {
  const { name, refuse } = project;
  const { run, env, secrets = {} } = build;
  const filled = Object.entries(secrets).map(([variable, secret]) => {
    return [variable, expression(secretVariable(secret, ["build", "secrets", variable], refuse))];
  });
  return {
    name: "Build",
    shell: "sh",
    env: { PROJECT: name, RELEASE: releaseOf(project), ...env, ...variables, ...Object.fromEntries(filled) },
    run,
  };
}

/** Gives the digest that it pushed, which is what gets signed, wherever the tag points by then. */
export function imageJob(site: Site, project: Project, builds: string[]): Fields | undefined {
  const { image, github, parts } = project;
  const afterBuild = builds.length > 0;
  // A label that differs from part to part says nothing of where an image is built.
  const runner = github.runner?.filter((label) => parts.every((part) => withPart(label, part) === label));
  if (!image) return undefined;
  const { repository, context, dockerfile } = image;
  const steps = [
    ...(afterBuild ? [] : [tagCheck(project)]),
    ...projectCheckout(site, project),
    ...(afterBuild ? [] : [...(github.before_build ?? []), ...(github.after_build ?? [])]),
    ...namingSteps(project),
    logInStep(site, repository, true),
    {
      name: "Build and push",
      id: "push",
      uses: uses(site, "docker_build"),
      with: { context, file: dockerfile, tags: `${repository}:${releaseOf(project)}`, push: true },
    },
  ];
  const permissions = { contents: "read", packages: isGitHubRegistry(site, repository) ? "write" : undefined };
  return {
    needs: afterBuild ? needing(builds) : undefined,
    outputs: { digest: expression("steps.push.outputs.digest") },
    ...job(site, permissions, steps, { runner, minutes: buildMinutes(project) }),
  };
}
