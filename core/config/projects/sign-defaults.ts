import { dirname, posix } from "node:path";
import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Settings } from "../../schema/settings.ts";
import { nearest } from "../../schema/validate.ts";
import type { DelegationLayout, Layout } from "../layout.ts";
import type { Config } from "../load.ts";
import { resolveSettings } from "../locations.ts";
import { authMountOf, issuerMountOf, namePrefixOf, roleAudienceOf, sharesOf } from "./release-job.ts";
import { levelsOf, prefixOf, type Refuse, tagsOf, type WrittenProject, withDefaults, withName } from "./settings.ts";
import { roleFinder } from "./signing-role.ts";

/** What a project's entry says of one signing. The request's own fields go over both parts. */
export interface SignDefaults {
  input: Input<"sign">;
  /** The config's settings, as the project's release job has them. */
  settings: Settings;
  /** The repository of the project's image, whose tag is the release's name. */
  image?: string;
}

/** A change to these touches every team's files, which a release job may not. */
const LEFT_TO_APPLY: Settings = { copies: undefined, downloads: undefined, downloads_html: undefined };

export function signDefaults(config: Config, asked: Input<"sign">, request: Settings, host: Host): SignDefaults {
  const { projects = [], defaults = {} } = config.written;
  const { project: name = "" } = asked;
  const index = projects.findIndex((one) => one.name === name);
  const written = projects[index];
  if (!written) {
    const meant = nearest(
      name,
      projects.flatMap((one) => one.name ?? []),
    );
    const advice = meant ? `did you mean ${quoteName(meant)}?` : "add it to projects";
    throw new TufsealError("usage", `${config.file} has no project ${quoteName(name)}: ${advice}`);
  }
  const refuse: Refuse = (place, message) => {
    throw config.error([{ path: ["projects", index, ...place], message }]);
  };
  const project = withName(withDefaults(defaults, written, refuse), name);
  const { build, files, image, tag_prefix, custom, replace, moving, keep, keep_per, provenance } = project;
  const prefix = prefixOf(project, name);
  const role = roleOf(config.layout, { ...project, prefix, role: asked.role ?? project.role }, asked, refuse);
  return {
    input: {
      // A matrix's patterns are for one part's folder.
      ...(!build?.matrix && { files, sbom: project.sbom }),
      ...{ exclude: project.exclude, allow_secret: project.allow_secret, follow_links: project.follow_links },
      ...{ prefix, role: role?.name ?? project.role, tag_prefix, custom, replace, moving, keep, keep_per, provenance },
    },
    image: image?.repository,
    settings: {
      ...config.settings,
      ...keySettings(config, project, role, Boolean(asked.images)),
      ...(bringsIdentity(request, host) && {
        vault: jobLogIn(config, project, host),
        s3: jobRole(config, name),
        ...LEFT_TO_APPLY,
      }),
    },
  };
}

/** Undefined where no delegation signs, so that `sign` chooses as it does without a project. */
function roleOf(layout: Layout | undefined, project: WrittenProject, asked: Input<"sign">, refuse: Refuse) {
  const { name = "", role, prefix = "", files = [], image } = project;
  if (!layout?.delegations.length || role === "targets") return undefined;
  if (asked.role) return layout.delegations.find((one) => one.name === role);
  const lastLevels = [...files.map((file) => posix.basename(file)), ...(image || files.length === 0 ? ["*"] : [])];
  const folders = levelsOf(prefix, tagsOf(project).releases);
  return roleFinder(layout)(name, role, { folders, files: lastLevels }, refuse);
}

function keySettings(config: Config, project: WrittenProject, role: DelegationLayout | undefined, hasImages: boolean) {
  const { layout, written, file } = config;
  if (!layout || !role) return {};
  const { own, others, published } = sharesOf(role, project);
  // A role whose keys are not in Vault is signed with whichever of them are at hand.
  if (own.length === 0) return project.split_duties ? { keys: role.keys } : {};
  const publishes = published && others.length === 0;
  const online = [layout.roles.snapshot, layout.roles.timestamp].flatMap((one) => inVaultFirst(one.keys));
  const keys = [...new Set([...own, ...(publishes ? [...online, ...(written.pipelines?.outgoing_keys ?? [])] : [])])];
  const { cosign_key, cosign_images } = config.settings;
  const signsImages = publishes && cosign_key && (project.image || hasImages);
  return {
    ...resolveSettings({ keys }, dirname(file)),
    cosign_key: signsImages ? inVaultFirst(cosign_key) : undefined,
    cosign_images: signsImages && project.image ? [`${project.image.repository}=${role.name}`] : cosign_images,
  };
}

/** A job has only the keys that are in Vault. */
function inVaultFirst(keys: string[]): string[] {
  const inVault = keys.filter((key) => key.startsWith("vault:"));
  return inVault.length > 0 ? inVault : keys;
}

/** A person has no identity token, and logs in as for any other command. */
function bringsIdentity({ vault }: Settings, { identityToken, env }: Host): boolean {
  const { method = "jwt", jwt, jwt_file, token, role_id } = vault?.auth ?? {};
  if (method !== "jwt" || token || role_id) return false;
  return Boolean(jwt || jwt_file || (identityToken && (env.ACTIONS_ID_TOKEN_REQUEST_URL || !env.VAULT_TOKEN)));
}

function jobRole({ settings: { s3 }, written: { pipelines } }: Config, project: string): Settings["s3"] {
  return s3?.role_arn && pipelines?.s3_per_job ? { ...s3, role_arn: `${s3.role_arn}-release-${project}` } : s3;
}

function jobLogIn({ settings, written: { pipelines = {} } }: Config, project: WrittenProject, host: Host) {
  if (!settings.vault) return undefined;
  // The config's own log-in is for people, and its files are not in the job.
  const { auth, client_cert, client_key, headers, ...vault } = settings.vault;
  const role = `${namePrefixOf(pipelines)}-release-${project.name}`;
  const usual = pipelines.audience ?? vault.address ?? "";
  const { identity, github, concourse } = project;
  const onGitHub = github?.workflow || (!concourse?.job && (host.identityToken || !pipelines.concourse));
  const own = identity
    ? { mount: issuerMountOf(identity), audience: identity.audience ?? roleAudienceOf(usual, role) }
    : { mount: authMountOf(pipelines, onGitHub ? "github" : "concourse"), audience: usual };
  return { ...vault, auth: { method: "jwt" as const, role, ...own } };
}
