import { TufsealError } from "../errors.ts";
import { keyTypeOf } from "../keys/key-type.ts";
import { DEFAULT_KEY_TYPE, type KeyType } from "../schema/key-types.ts";
import type { Publisher } from "../state/job.ts";

/** Makes those of a new repository's keys that are missing, and gives their references. */
export async function createMissingKeys(
  { keyring: { provider }, host, session }: Publisher,
  refs: readonly string[],
  type: KeyType | undefined,
): Promise<string[]> {
  const { historyKey } = session.layout ?? {};
  const missing: string[] = [];
  const otherTypes: string[] = [];
  for (const ref of refs) {
    const versions = await provider.versions(ref);
    if ("absent" in versions) {
      if (versions.absent === "missing") missing.push(ref);
      continue;
    }
    const found = versions[0] && keyTypeOf(versions[0].key);
    if (type && found !== type && ref !== historyKey) otherTypes.push(`${ref} is ${found}`);
  }
  if (otherTypes.length > 0) {
    const message = `the key type ${type} applies only to keys that are made, and these exist: ${otherTypes.join(", ")}`;
    const advice = "Name new keys in the config, or give no key type (--key-type) to use these";
    if (missing.every((ref) => ref === historyKey)) throw new TufsealError("refused", `${message}. ${advice}`);
    host.emit({ type: "warning", message });
  }
  const created: string[] = [];
  for (const ref of missing)
    if (await provider.create(ref, ref === historyKey ? "ed25519" : (type ?? DEFAULT_KEY_TYPE))) created.push(ref);
  return created;
}
