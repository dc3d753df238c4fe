import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { rolePath } from "../metadata/file-names.ts";
import { keyId, type PublicKey } from "../metadata/public-key.ts";
import { checkSignatures, describeCheck, rootAuthority } from "../metadata/signatures.ts";
import type { TrustSettings } from "../schema/settings.ts";
import type { Source } from "../stores/store.ts";

/** How trust starts. Once a root is trusted, only its chain counts. */
export interface Pin {
  /** Tells one pin's cache from another's. */
  readonly identity: string;
  /** Trust on first use is safe only while the cache keeps the first root. */
  readonly firstUse?: boolean;
  root(source: Source): Promise<Document<Root>>;
}

export const HOW_TO_PIN =
  "Get root.json from the publisher by a way that you trust, and give it as trust.root (--root FILE); " +
  "or pin its digest (trust.root_sha256), its keys (trust.keys) or their CA (trust.ca)";

/** The root is not trusted yet, so its own threshold proves nothing: one key's holder can write a root that asks for one. */
export function requireThreshold({ keys, threshold }: TrustSettings = {}): void {
  const count = new Set(keys?.map((id) => id.toLowerCase())).size;
  if (count > 1 && !threshold) {
    const fix = "set trust.threshold (--root-threshold) to the number of them that must sign a root";
    throw new TufsealError("usage", `${count} pinned root keys need a threshold: ${fix}`);
  }
}

export function digestPin(digest: string): Pin {
  if (!/^[0-9a-f]{64}$/.test(digest)) throw new TufsealError("usage", "trust.root_sha256 must be 64 hex digits");
  return searchingPin(`digest ${digest}`, (root) => {
    return sha256(root.bytes) === digest ? undefined : `its SHA-256 is ${sha256(root.bytes)}`;
  });
}

export function keyIdPin(ids: Set<string>, least?: number): Pin {
  const objection = (key: PublicKey): string | undefined => {
    // Computed from the key: the ID that a root gives a key proves nothing.
    const bare = { keytype: key.keytype, scheme: key.scheme, keyval: { public: key.keyval.public } };
    return ids.has(keyId(key)) || ids.has(keyId(bare)) ? undefined : "it is not pinned";
  };
  return keyPin(`keys ${[...ids].sort()}`, objection, least);
}

/**
 * The keys to which `objection` has none must meet the root's threshold on their own, and be at least `least`:
 * the root is not trusted yet, and whoever holds one pinned key can write a root whose threshold is 1.
 */
export function keyPin(identity: string, objection: (key: PublicKey) => string | undefined, least = 1): Pin {
  return searchingPin(`${least} of ${identity}`, (root) => {
    const { keys, threshold: asked } = rootAuthority(root.signed, "root");
    const threshold = Math.max(asked, least);
    const objections = new Map([...keys].map(([id, key]) => [id, key ? objection(key) : "it is missing"]));
    const check = checkSignatures(root, { keys: new Map([...keys].filter(([id]) => !objections.get(id))), threshold });
    const reasons = [...objections].flatMap(([id, why]) => (why ? `; key ${id} does not count: ${why}` : []));
    return check.met ? undefined : `by pinned keys it has ${describeCheck(check)}${reasons.join("")}`;
  });
}

/** A CA does not say how many keys the root has, so only the root can show that the pin is weaker than its owners meant. */
export function forOneKey(pin: Pin): Pin {
  return {
    ...pin,
    async root(source) {
      const root = await pin.root(source);
      const { threshold } = rootAuthority(root.signed, "root");
      if (threshold === 1) return root;
      const problem = `the root needs ${threshold} keys, but this pin would also trust a root that one of them made alone`;
      throw new TufsealError("usage", `${problem}: set trust.threshold (--root-threshold) to ${threshold}`);
    },
  };
}

export function firstUsePin(): Pin {
  const { root } = searchingPin("", () => undefined);
  return {
    identity: "first use",
    firstUse: true,
    async root(source) {
      if (/^(git\+)?https:\/\//.test(source.location)) return root(source);
      throw new TufsealError("untrusted", `trust on first use needs HTTPS, not ${source.location}. ${HOW_TO_PIN}`);
    },
  };
}

/** Starts from the earliest of the repository's roots that fits the pin. */
function searchingPin(identity: string, objection: (root: Document<Root>) => string | undefined): Pin {
  return {
    identity,
    async root(source) {
      let last: string | undefined;
      for await (const { path, bytes } of publishedRoots(source)) {
        try {
          const root = parseDocument(bytes, "root", path);
          const why = objection(root);
          if (!why) return root;
          last = `In version ${root.signed.version}, the newest, ${why}`;
        } catch (error) {
          // The roots before the pinned one are no part of the chain, so they need not be readable.
          if (!hasCode(error, "malformed")) throw error;
          last = error.message;
        }
      }
      if (last) throw new TufsealError("untrusted", `no root at ${source.location} matches the pin. ${last}`);
      throw new TufsealError("not-found", `there is no repository at ${source.location} (no ${rolePath("root", 1)})`);
    },
  };
}

async function* publishedRoots(source: Source): AsyncGenerator<{ path: string; bytes: Buffer }> {
  for (let version = 1; version <= LIMITS.rootRotations; version++) {
    const path = rolePath("root", version);
    let file = await source.read(path, LIMITS.rootBytes, true);
    if (version === 1) file ??= await source.read(rolePath("root", undefined), LIMITS.rootBytes);
    if (!file) return;
    yield { path, bytes: file.bytes };
  }
}
