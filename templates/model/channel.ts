import validRange from "semver/ranges/valid.js";
import { type DelegationLayout, npmRange, type RoleFinder } from "../../core/index.ts";
import { vaultKeys } from "./identity.ts";
import { type Signers, signersOf } from "./signers.ts";
import type { Site } from "./site.ts";
import type { Refuse } from "./text.ts";
import { relativePath } from "./text.ts";

/** These go to `promote` as they are. */
interface Promoting {
  semver?: string;
  strip_version?: boolean;
  installer?: boolean;
}

export type WrittenChannel = string | (Promoting & { name?: string; to?: string; role?: string; keys?: string[] });

/** A fixed prefix that a project's releases are promoted to. `release` is the identity that promotes. */
export interface Channel extends Signers, Promoting {
  name: string;
  /** The name of its job. */
  job: string;
  to: string;
  role: string;
  /** Where its installers download from. */
  url?: string;
  /** On Concourse, where an identity is bound to one job. */
  rollBack: Signers & { job: string };
  /** Its role, and the keys of it that its first job signs with. */
  signer: { role: DelegationLayout; keys: string[] };
}

interface Owner {
  name: string;
  /** The levels of its prefix, with `*` for the release's name. */
  folders: string[];
  /** The last level of each of its targets' names. */
  files: string[];
  split_duties?: boolean;
}

export function channelsOf(
  site: Site,
  written: readonly WrittenChannel[],
  project: Owner,
  findRole: RoleFinder,
  refuseInProject: Refuse,
): Channel[] {
  return written.map((one, index) => {
    const refuse: Refuse = (place, message) => refuseInProject(["channels", index, ...place], message);
    const {
      name,
      role: wanted,
      keys,
      semver,
      strip_version,
      installer,
      ...rest
    } = typeof one === "string" ? { name: one } : one;
    if (!name || !/^[a-z0-9]+(-[a-z0-9]+)*$/.test(name)) refuse([], "needs a name of small letters, digits and -");
    const to = relativePath(rest.to ?? `${name}/${project.name}`, ["to"], refuse).replace(/\/+$/, "");
    const folders = to.split("/").filter((level) => !/^\.?$/.test(level));
    if (folders.length === 0 || /[*?[\]{}]/.test(to)) refuse(["to"], "must be a fixed folder, such as stable/{name}");
    if (folders.every((folder, level) => folder === project.folders[level])) {
      refuse(["to"], "holds the project's own releases, which a promotion would replace: choose another folder");
    }
    const url = installer ? site.settings.url : undefined;
    if (installer && !url) refuse(["installer"], "needs the config's url, from which the installers download");
    const files = [...project.files, ...(installer ? ["install.sh", "install.ps1"] : [])];
    // A missing delegation is the channel's fault, not the project's prefix's.
    const role = findRole(name, wanted, { folders, files }, (place, message) =>
      refuse(place[0] === "prefix" ? [] : place, message),
    );
    if (semver !== undefined && (semver.trim() === "" || validRange(npmRange(semver)) === null))
      refuse(["semver"], "must be a range of versions, such as ^1");
    const jobTo = (verb: "promote" | "roll-back") => {
      const job = `${verb}-${name}`;
      const duties = { name: `${project.name}-${name}`, keys, split_duties: project.split_duties };
      return { job, ...signersOf(site, { ...duties, first: { verb, job } }, role, refuse) };
    };
    const signer = { role, keys: keys ?? vaultKeys(role).slice(0, 1) };
    return {
      name,
      to: folders.join("/"),
      role: role.name,
      signer,
      ...{ semver, strip_version, installer, url },
      ...jobTo("promote"),
      rollBack: jobTo("roll-back"),
    };
  });
}
