import { TufsealError } from "../errors.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { type Authority, fingerprintsOf } from "../metadata/signatures.ts";
import type { KeyVersion } from "./signer.ts";

/** A key whose holder no longer signs with the version that a role lists. */
export interface RetiredKey {
  ref: string;
  /** The fingerprint of the listed key. Absent if that cannot be told, and the role may then list another key. */
  listed?: string;
  /** Names the version, the holder's setting and the way out. */
  reason: string;
}

/**
 * Which of a role's keys are retired, as far as the `keys` that were read tell. A holder can hide a retired version,
 * public half and all. It is then known only by elimination, among the keys that are `configured` for the role.
 */
export function retiredKeys(
  role: string,
  authority: Authority,
  keys: ReadonlyMap<string, readonly KeyVersion[]>,
  configured: readonly string[] | undefined,
): RetiredKey[] {
  const listed = fingerprintsOf(authority);
  const unknown = new Set(listed);
  const retired: RetiredKey[] = [];
  const hiding: [ref: string, oldest: KeyVersion][] = [];
  for (const [ref, versions] of keys) {
    const own = versions.filter(({ key }) => listed.has(fingerprint(key) ?? ""));
    for (const { key, version, retiredBy } of own) {
      unknown.delete(fingerprint(key) ?? "");
      if (!retiredBy) continue;
      const reason = `role ${role} lists version ${version} of ${ref}, which ${retiredBy} has disabled: ${wayOut(role)}`;
      retired.push({ ref, listed: fingerprint(key), reason });
    }
    const oldest = versions.at(-1);
    if (own.length === 0 && oldest?.earlierRetiredBy && (configured?.includes(ref) ?? true)) hiding.push([ref, oldest]);
  }
  const certain = configured?.every((ref) => keys.has(ref)) && hiding.length === unknown.size;
  for (const [index, [ref, { version, earlierRetiredBy }]] of unknown.size > 0 ? hiding.entries() : []) {
    const cause = `${earlierRetiredBy} has disabled and hidden the versions of ${ref} before ${version}`;
    const fix = certain ? wayOut(role) : "if so, lower that setting and rotate the role";
    const reason = `${cause}, and role ${role} ${certain ? "seems to" : "may"} list one: ${fix}`;
    retired.push({ ref, listed: certain ? [...unknown][index] : undefined, reason });
  }
  return retired;
}

/** Root alone must be signed by its outgoing keys. */
function wayOut(role: string): string {
  const rotate = `run "tufseal rotate ${role}"`;
  return role === "root" ? `lower that setting unless root's other keys meet its threshold, and ${rotate}` : rotate;
}

/** Throws if too few of a role's keys are left for its threshold, so that a change would wait for ever. */
export function refuseRetired(role: string, authority: Authority, retired: readonly RetiredKey[]): void {
  const gone = retired.filter(({ listed }) => listed);
  if (gone.length === 0 || fingerprintsOf(authority).size - gone.length >= authority.threshold) return;
  throw new TufsealError("key", `role ${role} cannot be signed: ${gone.map(({ reason }) => reason).join("; ")}`);
}
