// The keys and the log-in of a project's release job. The generator grants them, and `sign --project` asks for them.
import type { RoleLayout } from "../layout.ts";
import type { WrittenConfig } from "../schema.ts";
import type { WrittenProject } from "./settings.ts";

type Pipelines = NonNullable<WrittenConfig["pipelines"]>;
type OwnIdentity = NonNullable<WrittenProject["identity"]>;

export function vaultKeys(...roles: RoleLayout[]): string[] {
  return [...new Set(roles.flatMap(({ keys }) => keys.filter((key) => key.startsWith("vault:"))))];
}

/** Each signature that the threshold needs comes from a job of its own: the first has `own`, and each later one of `others`. */
export function sharesOf(role: RoleLayout, { keys, split_duties }: Pick<WrittenProject, "keys" | "split_duties">) {
  const available = vaultKeys(role);
  const own = [...new Set(keys ?? available.slice(0, 1))];
  const others = available.filter((key) => !own.includes(key)).slice(0, Math.max(0, role.threshold - own.length));
  return { own, others, published: !split_duties && own.length + others.length >= role.threshold };
}

export const namePrefixOf = ({ prefix }: Pipelines) => prefix ?? "tufseal";

export function authMountOf(pipelines: Pipelines, platform: "concourse" | "github"): string {
  return pipelines[platform]?.auth_mount ?? `jwt-${platform}`;
}

/** A mount trusts one issuer, so it is named after it. */
export function issuerMountOf({ issuer = "", auth_mount }: OwnIdentity): string {
  return auth_mount ?? ["jwt", ...(issuer.replace(/^https?:/i, "").match(/[a-z0-9]+/gi) ?? [])].join("-").toLowerCase();
}

/** The build may get a token for Vault's usual audience with the same claims, and that token must not sign. */
export function roleAudienceOf(audience: string, role: string): string {
  return `${audience.replace(/\/+$/, "")}/${role}`;
}
