import type { SignatureCheck } from "../results.ts";
import type { Document, RoleKeys, Root, TopRole } from "./documents.ts";
import { fingerprint, type PublicKey, verifySignature } from "./public-key.ts";

/** Who may sign a role, according to one delegator. */
export interface Authority {
  /** By the ID that the delegator gives. Undefined where it lists an ID and no key. */
  readonly keys: ReadonlyMap<string, PublicKey | undefined>;
  readonly threshold: number;
}

const HEX = /^(?:[0-9a-fA-F]{2})+$/;

export function authorityOf(role: RoleKeys, keys: Record<string, PublicKey>): Authority {
  return { keys: new Map(role.keyids.map((id) => [id, keys[id]])), threshold: role.threshold };
}

export function rootAuthority(root: Root, role: TopRole): Authority {
  return authorityOf(root.roles[role], root.keys);
}

/** The authority's usable keys, each once. */
export function fingerprintsOf({ keys }: Authority): Set<string> {
  return new Set([...keys.values()].flatMap((key) => (key && fingerprint(key)) ?? []));
}

/** Whether the two accept the same signatures: the same threshold, and the same keys under the same IDs. */
export function sameAuthority(a: Authority, b: Authority): boolean {
  const print = (key: PublicKey | undefined): string | undefined => key && fingerprint(key);
  const sameKeys = [...a.keys].every(([id, key]) => b.keys.has(id) && print(key) === print(b.keys.get(id)));
  return a.threshold === b.threshold && a.keys.size === b.keys.size && sameKeys;
}

export function checkSignatures(
  { message, signatures }: Pick<Document, "message" | "signatures">,
  { keys, threshold }: Authority,
): SignatureCheck {
  const byId = new Map(signatures.map(({ keyid, sig }) => [keyid, sig]));
  // By fingerprint, so that one key counts once under any number of IDs.
  const signed = new Map<string, string>();
  const unsigned = new Map<string, string>();
  for (const [id, key] of keys) {
    const print = (key && fingerprint(key)) ?? `unusable ${id}`;
    if (signed.has(print)) continue;
    const sig = byId.get(id);
    if (key && sig && HEX.test(sig) && verifySignature(key, message, Buffer.from(sig, "hex"))) {
      signed.set(print, id);
      unsigned.delete(print);
    } else if (!unsigned.has(print)) {
      unsigned.set(print, id);
    }
  }
  return { threshold, signed: [...signed.values()], unsigned: [...unsigned.values()], met: signed.size >= threshold };
}

export function shortId(id: string): string {
  return id.slice(0, 12);
}

/** As in "1 of 2 signatures (signed: a1b2…; not signed: c3d4…)". */
export function describeCheck({ threshold, signed, unsigned }: SignatureCheck): string {
  const names = (ids: string[]): string => ids.map(shortId).join(", ") || "none";
  return `${signed.length} of ${threshold} signatures (signed: ${names(signed)}; not signed: ${names(unsigned)})`;
}
