import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { type Host, isInline, readTextFile, type Settings, TufsealError } from "../../core/index.ts";
import { parseGitUrl } from "../model/addresses.ts";
import { type Clone, npmBuild, type ReleaseWorkflow, releaseWorkflows } from "./clone.ts";

/** The flags of `init` that set up a platform. */
export interface PlatformFlags {
  github?: string;
  /** True without a URL. */
  concourse?: string | true;
  project?: string;
  source?: string;
  private?: boolean;
  build?: string;
  buildImage?: string;
  files?: string[];
  workflow?: string;
  action?: string;
  tufsealImage?: string;
  team?: string;
  url?: string;
  rootKeyFile?: string;
}

/** All that a new config says. */
export interface Answers extends Omit<PlatformFlags, "concourse"> {
  project: string;
  repository: string;
  concourse?: string;
  tags?: string;
  settings: Pick<Settings, "store" | "vault" | "s3" | "git">;
}

const GITHUB_SLUG = /^[a-z\d][\w-]*\/(?!\.+$)(?!.*\.git$)[\w.-]+$/i;

/** Takes each answer from a flag, the environment or the clone, and asks for the rest. */
export async function answersFor(flags: PlatformFlags, given: Settings, clone: Clone, host: Host): Promise<Answers> {
  const { github } = flags;
  const { env } = host;
  const repository = repositoryOf(github, clone);
  const missing: string[] = [];
  const need = async (known: string | undefined, flag: string, what: string, suggestion?: string) => {
    if (known) return known;
    const typed = await host.ask?.(`What is ${what}? ${suggestion ? `[${suggestion}] ` : ""}`);
    const answer = typed === undefined ? undefined : typed || suggestion;
    if (!answer) missing.push(`${flag}: ${what}`);
    return answer;
  };

  const pages = github && `git+${repository}#gh-pages`;
  const where = "the store for releases, as s3://BUCKET/FOLDER or git+https://HOST/PATH#BRANCH";
  const store = await need(given.store ?? env.TUFSEAL_STORE, "--store", where, pages);
  const address = await need(given.vault?.address ?? env.VAULT_ADDR ?? env.BAO_ADDR, "--vault-address", "Vault's URL");
  const url = typeof flags.concourse === "string" ? flags.concourse : env.CONCOURSE_URL;
  const concourse = github ? undefined : await need(url, "--concourse", "Concourse's external URL");
  const tufsealImage = github ? undefined : await need(flags.tufsealImage, "--tufseal-image", "tufseal's image");

  const workflows = github && !flags.build ? await releaseWorkflows(clone) : [];
  const workflow = flags.workflow ?? (await offerToJoin(workflows, host, missing));
  const usual = workflow || flags.build || flags.source ? undefined : npmBuild(clone);
  const build = workflow ? undefined : await need(flags.build ?? usual?.run, "--build", "the command that builds");
  const image = flags.buildImage ?? usual?.image;
  const buildImage = github ? flags.buildImage : await need(image, "--build-image", "the image to build in");
  const files = flags.files ?? (await need(usual?.files, "--files", "the pattern of the files to sign"));
  if (flags.workflow) requireWorkflow(flags.workflow, clone);
  if (missing.length > 0) throw new TufsealError("usage", ["init needs these flags too:", ...missing].join("\n"));

  const source = flags.source ?? repository;
  return {
    ...flags,
    project: flags.project ?? nameOf(source),
    repository,
    source,
    concourse,
    tufsealImage,
    action: github && (flags.action ?? `${github.split("/")[0]}/tufseal@main`),
    workflow,
    tags: workflows.find(({ file }) => file === workflow)?.tags,
    build,
    buildImage,
    files: [files ?? []].flat(),
    url: flags.url ?? pagesUrl(store, github),
    settings: await lastingSettings({ ...given, store, vault: { ...given.vault, address } }, host),
  };
}

function repositoryOf(github: string | undefined, { origin }: Clone): string {
  if (github === undefined) {
    if (origin) return origin;
    throw new TufsealError("usage", "run init in a git clone with the remote origin: Concourse reads the config there");
  }
  if (!GITHUB_SLUG.test(github)) throw new TufsealError("usage", "--github takes OWNER/REPO, as in example/app");
  const remote = origin ? parseGitUrl(origin) : undefined;
  if (remote?.host === "github.com" && remote.slug?.toLowerCase() !== github.toLowerCase()) {
    throw new TufsealError("usage", `this is a clone of ${remote.slug}: run init in a clone of ${github}`);
  }
  return `https://github.com/${github}.git`;
}

/** A second workflow would build each tag again, and sign other bytes than the first one ships. So nothing is assumed. */
async function offerToJoin(workflows: ReleaseWorkflow[], { ask }: Host, missing: string[]) {
  const files = workflows.map(({ file }) => file);
  if (!ask && files.length > 0) {
    missing.push(`--workflow ${files.join(" or ")}: to sign in that release workflow, or else --build for a new one`);
    return files[0];
  }
  for (const file of files) {
    if (/^(y(es)?)?$/i.test((await ask?.(`${file} runs for tags. Sign in that workflow? [Y/n] `)) ?? "no")) return file;
  }
}

function requireWorkflow(file: string, { workflows }: Clone): void {
  if (existsSync(join(workflows, file))) return;
  throw new TufsealError("usage", `--workflow takes the name of a file in .github/workflows, which has no ${file}`);
}

function nameOf(source: string): string {
  const words = basename(source.replace(/.*:/, ""), ".git")
    .toLowerCase()
    .match(/[a-z\d]+/g);
  return words?.join("-") ?? "app";
}

function pagesUrl(store: string | undefined, github: string | undefined): string | undefined {
  const remote = parseGitUrl(store ?? "");
  if (!github || remote?.host !== "github.com" || remote.slug?.toLowerCase() !== github.toLowerCase()) return undefined;
  const [owner = "", name = ""] = github.split("/");
  const site = `${owner.toLowerCase()}.github.io`;
  return `https://${site}${name.toLowerCase() === site ? "" : `/${name}`}`;
}

/** What jobs need of this run's settings and environment. Each is copied by name, so that no secret reaches the config. */
async function lastingSettings({ store, vault = {}, s3 = {}, git = {} }: Settings, { env }: Host) {
  const { address, mount, timeout, watermark, plain_http } = vault;
  const fromEnvironment = (name: string) => env[`VAULT_${name}`] || env[`BAO_${name}`] || undefined;
  const ca = vault.ca_cert ?? fromEnvironment("CACERT");
  const { path_style, role_arn, single_writer, server_side_encryption, sse_kms_key_id } = s3;
  const endpoint = s3.endpoint ?? (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || undefined);
  const region = s3.region ?? (env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined);
  const bucket = { endpoint, region, path_style, role_arn, single_writer, server_side_encryption, sse_kms_key_id };
  const { username, known_hosts, max_file_mib } = git;
  return {
    store,
    vault: {
      address,
      namespace: vault.namespace ?? fromEnvironment("NAMESPACE"),
      mount,
      // A job has no file of this machine.
      ca_cert: ca && !isInline(ca) ? await readTextFile(ca, "Vault's CA") : ca,
      tls_server_name: vault.tls_server_name ?? fromEnvironment("TLS_SERVER_NAME"),
      timeout,
      watermark,
      plain_http,
    },
    s3: /^s3:/i.test(store ?? "") ? { ...bucket, plain_http: s3.plain_http } : {},
    git: { username, known_hosts, max_file_mib, plain_http: git.plain_http },
  };
}
