import type { OperationName } from "../../core/index.ts";
import { consumerAccess, storeAccess, unlessEmpty, urlAccess, vaultAccess } from "../model/access.ts";
import { parseGitUrl, registryOf } from "../model/addresses.ts";
import { type Binding, type Identity, usesVault } from "../model/identity.ts";
import type { Request } from "../model/job.ts";
import { registrySecret, registrySettings } from "../model/registry.ts";
import { authMount, githubHost, githubSlug, type SecretKey, type Site, secretName } from "../model/site.ts";
import type { Place, Refuse } from "../model/text.ts";
import { type Fields, isFields, yamlText } from "../output/yaml.ts";
import { githubIssuer, isEnterpriseServer, isGitHubRegistry } from "./host.ts";

const ACTIONS = {
  checkout: "actions/checkout@v6",
  upload_artifact: "actions/upload-artifact@v7",
  download_artifact: "actions/download-artifact@v8",
  docker_login: "docker/login-action@v4",
  docker_build: "docker/build-push-action@v7",
};

const RUN_CLAIMS = ["repository", "workflow_ref", "run_id", "run_attempt", "actor", "sha"];

export interface Workflow {
  /** The repository that it belongs in, as `owner/name`. */
  slug: string;
  /** Vault binds this name, so the file must keep it. */
  file: string;
  document: Fields;
  bindings: Binding[];
}

/** One use of the Action: its step, and the permissions that the step needs. */
export interface Call {
  /** The steps to run first, where its images are in several registries. */
  logIns: Fields[];
  step: Fields;
  permissions: Fields;
}

type Expression = `\${{ ${string} }}`;

/** A request, with the inputs that only the Action has. */
export type ActionRequest = Request<OperationName, Expression> & { config?: string; reviewed_in?: string[] };

export const expression = (text: string): Expression => `\${{ ${text} }}`;

export function uses(site: Site, action: keyof typeof ACTIONS | "tufseal"): string {
  const { pipelines, refuse } = site;
  const { github = {} } = pipelines;
  const own = action === "tufseal";
  const reference = own ? github.action : (github.uses?.[action] ?? ACTIONS[action]);
  const place = ["pipelines", "github", ...(own ? ["action"] : ["uses", action])];
  if (!own && action.endsWith("_artifact") && !github.uses?.[action] && isEnterpriseServer(site)) {
    refuse(place, "is required with host: name a version that your server supports, such as v3");
  }
  if (reference && /^[\w.-]+\/[\w./-]+@\w[\w./-]*$/.test(reference)) return reference;
  return refuse(place, "must be OWNER/REPOSITORY@REF, as in example/tufseal@v1");
}

export function secretVariable(name: string, place: Place, refuse: Refuse): string {
  if (!/^[A-Za-z_][\w-]*$/.test(name)) refuse(place, "must be the name of a GitHub secret: letters, digits, _ and -");
  // A Kubernetes Secret's name allows only -, and GitHub's only _.
  return `secrets.${name.toUpperCase().replaceAll("-", "_")}`;
}

export function secretOf(site: Site, key: SecretKey, job?: string): string {
  return secretVariable(secretName(site, key, job), ["pipelines", "secrets", key], site.refuse);
}

/** A secret inside an input's YAML text. As JSON, it stays one value whatever it holds. */
export function quotedSecret(site: Site, key: SecretKey): string {
  return expression(`toJSON(${secretOf(site, key)})`);
}

export function checkout(site: Site, inputs: Fields = {}, name = "Check out"): Fields {
  return { name, uses: uses(site, "checkout"), with: { ...inputs, "persist-credentials": false } };
}

/** Bash is the one shell that GitHub offers on every system. The default on Windows is PowerShell. */
export function script(name: string, ...lines: string[]): Fields {
  return { name, shell: "bash", run: inputText(lines) };
}

interface JobOptions {
  /** The time-out. It leaves room to wait out a rate limit, and does not count the wait for a reviewer. */
  minutes?: number;
  runner?: string[] | undefined;
}

export function job(site: Site, permissions: Fields, steps: Fields[], options: JobOptions = {}): Fields {
  const { minutes = 30, runner = site.pipelines.github?.runner } = options;
  const labels = runner?.length ? runner : ["ubuntu-latest"];
  return { "runs-on": labels.length === 1 ? labels[0] : labels, "timeout-minutes": minutes, permissions, steps };
}

/** Every step of a job can get the job's token, and so can every workflow that the claims leave room for. */
export function bind(
  site: Site,
  identity: Identity,
  slug: string,
  file: string,
  ref: string,
  more: Binding["claims"],
): Binding {
  const claims = { repository: slug, ref, workflow_ref: `${slug}/.github/workflows/${file}@${ref}`, ...more };
  const issuer = {
    mount: authMount(site, "github"),
    url: githubIssuer(site),
    userClaim: "repository",
    runClaims: RUN_CLAIMS,
    githubHost: githubHost(site.pipelines),
  };
  return { issuer, identity, claims };
}

interface Use {
  name: string;
  slug: string;
  /** A job that writes reaches the store; one that reads uses the consumers' URL if there is one. */
  access: "read" | "write";
  identity?: Identity;
  request: ActionRequest;
  /** The repository of an image that it reads. */
  image?: string;
}

export function call(site: Site, { name, slug, access, identity, request, image }: Use): Call {
  const env: Fields = {};
  const permissions: Fields = {};
  const secret = (key: SecretKey, job?: string) => {
    if (key === "git_token" && isOwnStore(site, slug)) permissions.contents = access;
    else if (key.startsWith("s3_")) env[key.replace("s3", "aws").toUpperCase()] = expression(secretOf(site, key, job));
    else return quotedSecret(site, key);
  };
  const reach = (access === "read" && consumerAccess(site, secret)) || storeAccess(site, secret, identity);
  // GitHub does not promise a Pages build for a push with the job's own token.
  const pages = permissions.contents === "write" && (site.pipelines.github?.pages ?? Boolean(site.settings.url));
  if (pages) permissions.pages = "write";
  if ((identity && usesVault(identity)) || (isFields(reach.s3) && reach.s3.role_arn)) permissions["id-token"] = "write";
  const signed = identity?.cosign?.images.map((one) => one.replace(/=.*/, "")) ?? [];
  const images = signed.length > 0 ? signed : image ? [image] : [];
  if (images.some((one) => isGitHubRegistry(site, one))) permissions.packages = signed.length > 0 ? "write" : "read";
  const registries = [...new Map(images.map((one) => [registryOf(one), one])).values()];
  // The job's token reaches only the packages of its own repository, and those that grant it access.
  const isOwn = images.every((one) => site.sourceOfImage.get(one)?.toLowerCase() === slug.toLowerCase());
  const [only, ...others] = registries;
  const apart = registries.filter((one) => !isGitHubRegistry(site, one)).length > 1;
  const logIns = others.length > 0 ? registries.map((one) => logInStep(site, one, isOwn, apart)) : [];
  const registry = only && (others.length > 0 ? site.settings.registry : registryInput(site, only, isOwn));
  const signing = identity && vaultAccess(site, authMount(site, "github"), identity, { audience: site.audience });
  // No config is read unless one is named: a build could leave one in the workspace.
  const { command, config = "none", ...inputs } = request;
  const all = Object.entries({
    command,
    config,
    ...inputs,
    ...(registry && { registry: unlessEmpty(registry) }),
    ...(pages && { pages }),
    ...reach,
    ...(request.command === "refresh" && request.url !== undefined && { http: urlAccess(site, secret) }),
    ...signing,
  });
  const given = Object.fromEntries(all.map(([key, value]) => [key, inputText(value)]));
  return { logIns, step: { name, uses: uses(site, "tufseal"), env: unlessEmpty(env), with: given }, permissions };
}

export function inputText(value: unknown): unknown {
  if (Array.isArray(value)) return value.length > 1 ? `${value.join("\n")}\n` : value[0];
  return isFields(value) ? yamlText(value) : value;
}

/** A git store in the workflow's own repository needs only the job's token. */
export function isOwnStore(site: Site, slug: string): boolean {
  const store = parseGitUrl(site.settings.store);
  return store !== undefined && githubSlug(site, store)?.toLowerCase() === slug.toLowerCase();
}

/** The expressions that log in to an image's registry. `isOwn` says that the workflow's repository pushes the image. */
function registryLogIn(site: Site, repository: string, isOwn: boolean, apart = false) {
  const secret = (key: "registry_username" | "registry_password") =>
    secretVariable(
      registrySecret(site, key, apart ? repository : undefined),
      ["pipelines", "secrets", key],
      site.refuse,
    );
  const [username, password] = [secret("registry_username"), secret("registry_password")];
  if (!isGitHubRegistry(site, repository)) return { username, password };
  if (isOwn && registryOf(repository) === "ghcr.io") return { username: "github.actor", password: "github.token" };
  const own = isOwn ? { username, password } : packagesLogIn(site);
  return { username: `${own.username} || github.actor`, password: `${own.password} || github.token` };
}

function packagesLogIn(site: Site): { username: string; password: string } {
  return { username: secretOf(site, "packages_username"), password: secretOf(site, "packages_token") };
}

export function logInStep(site: Site, repository: string, isOwn: boolean, apart = false): Fields {
  const { username, password } = registryLogIn(site, repository, isOwn, apart);
  const registry = registryOf(repository);
  return {
    name: `Log in to ${registry ?? "Docker Hub"}`,
    uses: uses(site, "docker_login"),
    with: { registry, username: expression(username), password: expression(password) },
  };
}

function registryInput(site: Site, repository: string, isOwn: boolean): Fields {
  const { username, password } = registryLogIn(site, repository, isOwn);
  return {
    ...registrySettings(site, repository),
    username: expression(`toJSON(${username})`),
    password: expression(`toJSON(${password})`),
  };
}
