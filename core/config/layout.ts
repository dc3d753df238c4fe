import type { JsonObject } from "../json.ts";
import type { TopRole } from "../metadata/documents.ts";
import { isTopRole } from "../metadata/documents.ts";

export interface RoleLayout {
  /** Key references, with absolute file paths. */
  keys: string[];
  threshold: number;
  /** In seconds. */
  lifetime: number;
  /** In seconds. */
  maxKeyAge?: number;
  /** Top-level targets only: the keys of the bins that another tool put below it. */
  binKeys?: string[];
}

export interface DelegationLayout extends RoleLayout {
  name: string;
  renamedFrom?: string;
  /** Delegating roles: `targets`, or other delegations. */
  parents: string[];
  /** TUF path patterns, already expanded from the way people write them. */
  paths: string[];
  writtenPaths?: string[];
  /** Undefined where the config leaves it open. */
  terminating: boolean | undefined;
  /** `count` is a power of two. The bins are named `<name>-<hex index>`. */
  bins?: { count: number; succinct: boolean };
}

/** One of `apply`'s flags, given in the config for one change to one role. */
export interface Consent {
  choice: "witness" | "empty" | "strand";
  role: string;
  /** Names the change. */
  change: string;
}

/** Who may sign what, as the config wants it: validated, with defaults filled in, and free of cycles. */
export interface Layout {
  roles: Record<TopRole, RoleLayout>;
  /** In order of priority. */
  delegations: DelegationLayout[];
  consents?: Consent[];
  /** The key that signs the log's checkpoints, if the config wants a log. */
  historyKey?: string;
  supportedVersions?: JsonObject[];
  /** `YYYY-MM-DDTHH:MM:SSZ`. */
  becomesObsolete?: string;
}

export function keysOfRole({ keys, binKeys = [] }: RoleLayout): string[] {
  return [...keys, ...binKeys];
}

export function roleLayout(layout: Layout | undefined, name: string): RoleLayout | undefined {
  return isTopRole(name) ? layout?.roles[name] : layout?.delegations.find((role) => role.name === name);
}
