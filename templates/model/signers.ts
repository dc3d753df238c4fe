import { type DelegationLayout, sharesOf } from "../../core/index.ts";
import { type Identity, onlineKeys, vaultKeys } from "./identity.ts";
import type { Site } from "./site.ts";
import { foldersOf, signingRights } from "./store-rights.ts";
import type { Refuse } from "./text.ts";

/** The jobs that sign one project's release, in the order in which they run. */
export interface Signers {
  release: Identity;
  approvals: (Identity & { job: string })[];
  /** False where the last of them leaves the release parked, for the refresh job or for a key held elsewhere. */
  published: boolean;
}

interface Duties {
  name: string;
  keys?: string[];
  split_duties?: boolean;
  /** For all but a release: what the first job does, and that job's name. */
  first?: { verb: "promote" | "roll-back" | "revoke"; job: string };
  /** Other roles that the change touches, each with keys that meet its threshold. */
  also?: { role: DelegationLayout; keys: string[] }[];
}

const PURPOSES = { release: "Signs", promote: "Promotes", "roll-back": "Rolls back", revoke: "Revokes" };

const APPROVED = { release: "releases", promote: "promotions", "roll-back": "roll-backs", revoke: "revocations" };

/** Each signature that the threshold needs comes from a job of its own. Only the last job may publish. */
export function signersOf(site: Site, project: Duties, role: DelegationLayout, refuse: Refuse): Signers {
  const available = vaultKeys(role);
  if (available.length === 0)
    refuse([], `is signed by "${role.name}", which has no vault: key: jobs sign only in Vault`);
  const { own, others, published } = sharesOf(role, project);
  if (own.length === 0 || own.some((key) => !available.includes(key))) {
    refuse(["keys"], `must be among the Vault keys of "${role.name}": ${available.join(", ")}`);
  }
  const { also = [] } = project;
  const folders = foldersOf(role, ...also.map((other) => other.role));
  // The first job is at place 0, and the approvals follow.
  const identity = (job: string, does: string, keys: string[], place: number): Identity => {
    const publishes = published && place === others.length;
    const further = place === 0 ? also.flatMap((other) => other.keys) : [];
    return {
      name: `${site.prefix}-${job}-${project.name}`,
      purpose: `${does} of ${project.name}`,
      keys: [...new Set([...keys, ...further, ...(publishes ? onlineKeys(site) : [])])],
      share: role.threshold > 1 ? keys : undefined,
      publishes,
      store: signingRights(site, place === 0 || publishes ? folders : [], publishes),
    };
  };
  const { verb = "release", job: firstJob } = project.first ?? {};
  return {
    release: { ...identity(verb, `${PURPOSES[verb]} the releases`, own, 0), job: firstJob },
    approvals: others.map((key, index) => {
      const job = index === 0 ? "approve" : `approve${index + 1}`;
      const kind = verb === "release" || verb === "promote" ? job : `${job}-${verb}`;
      return {
        ...identity(kind, `Approves the ${APPROVED[verb]}`, [key], index + 1),
        job: firstJob ? `${firstJob}-${job}` : job,
      };
    }),
    published,
  };
}
