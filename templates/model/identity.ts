import { vaultKeys } from "../../core/index.ts";
import type { Site } from "./site.ts";
import type { StoreRights } from "./store-rights.ts";

/** What one job may do in Vault and in the store. The name is that of its policy, and of its JWT role on each platform. */
export interface Identity {
  name: string;
  purpose: string;
  /** For an approval: its job, which is `approve`, `approve2` and so on. */
  job?: string;
  /** The `vault:` keys that it signs with. */
  keys: string[];
  /** Further keys whose public halves it reads. */
  reads?: string[];
  /** Those of `keys` that give part of a threshold, whose other signatures must come from other jobs. */
  share?: string[];
  /** Those of its keys that it may give a new version. */
  rotates?: string[];
  /** Its `cosign_key` and `cosign_images`. */
  cosign?: { keys: string[]; images: string[] };
  /** Whether it holds the snapshot and timestamp keys, and so may raise the watermark. */
  publishes: boolean;
  /** Absent if it only reads. */
  store?: StoreRights;
}

export const usesVault = ({ keys, reads = [] }: Identity) => keys.length + reads.length > 0;

/** A CI system that issues identity tokens, as Vault knows it. */
export interface Issuer {
  /** The JWT auth mount that trusts it. */
  mount: string;
  /** Absent where `setup.sh` takes it from `CONCOURSE_URL`. */
  url?: string;
  /** A claim that is the same on every run, so that Vault does not count each release as a new client. */
  userClaim: string;
  /** The claims that say which run logged in. Vault writes them to its audit log with each request. */
  runClaims: string[];
  /** GitHub's host, where `setup.sh` looks up the ID of a repository that the claims know only by name. */
  githubHost?: string;
}

/** The claims that a platform's token must have to log in as an identity. `*` is a wildcard. */
export interface Binding {
  issuer: Issuer;
  identity: Identity;
  /** Default: the site's. */
  audience?: string;
  claims: Record<string, string>;
}

export { vaultKeys };

/** The keys without which nothing is published. */
export function onlineKeys({ layout: { roles }, pipelines, refuse }: Site): string[] {
  for (const name of ["snapshot", "timestamp"] as const) {
    if (vaultKeys(roles[name]).length >= roles[name].threshold) continue;
    refuse(["roles", name, "keys"], "must have enough vault: keys for its threshold: jobs sign only in Vault");
  }
  return [...new Set([...vaultKeys(roles.snapshot, roles.timestamp), ...(pipelines.outgoing_keys ?? [])])];
}
