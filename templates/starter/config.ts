import { isDeepStrictEqual } from "node:util";
import { type Config, type Settings, TufsealError } from "../../core/index.ts";
import { type Fields, yamlText } from "../output/yaml.ts";
import type { Answers, PlatformFlags } from "./answers.ts";
import { type Clone, pathBetween } from "./clone.ts";

export const PUBLIC_ROOT_KEY = "keys/root.pub";

const SECRETS = [
  "s3_access_key_id",
  "s3_secret_access_key",
  "git_token",
  "git_private_key",
  "source_token",
  "source_private_key",
];

/** A config with one project. `stem` starts the names of its keys. */
export function platformConfig(answers: Answers, stem: string, file: string, clone: Clone): string {
  const { project: name, github, workflow, settings } = answers;
  const key = (role: string) => `vault:${stem}-${role}`;
  // Several repositories may share one Vault, and one Concourse team.
  const prefix = `tufseal-${name}`;
  const project = {
    name,
    source: answers.source,
    private: github ? undefined : answers.private,
    tags: answers.tags,
    github: workflow && { workflow },
    build: answers.build && { image: answers.buildImage, run: answers.build },
    files: answers.files,
  };
  const pipelines = {
    repository: answers.repository,
    branch: clone.branch,
    path: clone.top === clone.folder ? undefined : pathBetween(clone.top, file),
    private: answers.private,
    prefix,
    refresh: { renew: ["targets", name] },
    s3_per_job: /^s3:/i.test(settings.store ?? "") || undefined,
    ...(github
      ? { github: { action: answers.action, workflows: pathBetween(clone.folder, clone.workflows) } }
      : {
          concourse: { url: answers.concourse, team: answers.team, image: answers.tufsealImage },
          // Kubernetes allows no underscore in a secret's name.
          secrets: Object.fromEntries(SECRETS.map((secret) => [secret, `${prefix}-${secret}`.replaceAll("_", "-")])),
        }),
  };
  const roles = {
    root: { keys: `file:${PUBLIC_ROOT_KEY}`, expires: "5y" },
    ...Object.fromEntries(["targets", "snapshot", "timestamp"].map((role) => [role, { keys: key(role) }])),
  };
  const servers = Object.entries({ vault: settings.vault, s3: settings.s3, git: settings.git }).filter(([, fields]) =>
    Object.values(fields ?? {}).some((value) => value !== undefined),
  );
  const sections: [string, Fields][] = [
    [
      "Where releases are published. Keep secrets out of this file.",
      { store: settings.store, url: answers.url, ...Object.fromEntries(servers) },
    ],
    ["The four signers that TUF requires. The root's private key is kept offline.", { roles }],
    ["This key signs the log of who signed what.", { history: { key: key("history") } }],
    ["Who may sign which names.", { delegations: [{ name, keys: key(`role-${name}`), paths: `${name}/` }] }],
    [
      "What is built and signed. After an edit, run `tufseal generate` and pipelines/vault/setup.sh.",
      { projects: [project] },
    ],
    ["The jobs. A role that `refresh.renew` does not list expires after a year without a change.", { pipelines }],
  ];
  return sections.map(([comment, fields]) => `# ${comment}\n${yamlText(fields)}`).join("\n");
}

/** A config is never overwritten, so a flag that says something else would have no effect. */
export function requireAgreement({ file, written }: Config, flags: PlatformFlags, given: Settings): void {
  const { pipelines, projects } = written;
  const platform = flags.github ? "github" : "concourse";
  if (!pipelines?.[platform]) {
    const advice = `add projects and pipelines.${platform} to it, and run "tufseal generate"`;
    throw new TufsealError("refused", `${file} exists, and init never overwrites a config: ${advice}`);
  }
  const [project] = Array.isArray(projects) ? projects : [];
  const pairs = {
    "--store": [given.store, written.store],
    "--vault-address": [given.vault?.address, written.vault?.address],
    "--vault-namespace": [given.vault?.namespace, written.vault?.namespace],
    "--vault-mount": [given.vault?.mount, written.vault?.mount],
    "--s3-endpoint": [given.s3?.endpoint, written.s3?.endpoint],
    "--s3-region": [given.s3?.region, written.s3?.region],
    "--url": [flags.url, written.url],
    "--github": [flags.github && `https://github.com/${flags.github}.git`, pipelines.repository],
    "--action": [flags.action, pipelines.github?.action],
    "--concourse": [flags.concourse === true ? undefined : flags.concourse, pipelines.concourse?.url],
    "--tufseal-image": [flags.tufsealImage, pipelines.concourse?.image],
    "--team": [flags.team, pipelines.concourse?.team],
    "--private": [flags.private, pipelines.private],
    "--project": [flags.project, project?.name],
    "--source": [flags.source, project?.source],
    "--workflow": [flags.workflow, project?.github?.workflow],
    "--build": [flags.build, project?.build?.run],
    "--build-image": [flags.buildImage, project?.build?.image],
    "--files": [flags.files, [project?.files].flat()],
  };
  const differing = Object.entries(pairs).filter(
    ([, [flag, kept]]) => flag !== undefined && !isDeepStrictEqual(flag, kept),
  );
  if (differing.length === 0) return;
  const names = differing.map(([flag]) => flag).join(", ");
  throw new TufsealError(
    "refused",
    `${file} exists and differs from ${names}. init never overwrites a config: edit it to match, and run init again`,
  );
}
