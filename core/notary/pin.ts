import type { X509Certificate } from "node:crypto";
import { TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256, toJsonText } from "../metadata/canonical.ts";
import type { TrustSettings } from "../schema/settings.ts";
import { readTextFile } from "../text-file.ts";
import { certificateCheck, chainObjection, parseCertificates, readAuthority } from "../trust/certificates.ts";
import { requireThreshold } from "../trust/pin.ts";
import { type NotaryDocument, parseNotary } from "./documents.ts";
import { configuredTrust } from "./pin-config.ts";
import { type KeyObjection, rootObjection } from "./root-keys.ts";

export type Root = NotaryDocument<"root">;

/** How trust in a collection starts: from a root at hand, or from a published root that meets no objection. */
export type NotaryPin = { identity: string; firstUse?: true } & (
  | { root: Root }
  | { objection(root: Root): string | undefined }
);

const HOW_TO_PIN =
  "pin its root certificate's ID (trust.keys), its CA (trust.ca) or its root.json (trust.root), " +
  "use the pins in Notary's config.json (trust.notary_config), or ask for trust on first use (trust.tofu)";

export async function openNotaryPin(trust: TrustSettings | undefined, gun: string, now: Date): Promise<NotaryPin> {
  const { subject, threshold = 1, notary_config: config, ...ways } = trust ?? {};
  if ([config, ...Object.values(ways)].filter(Boolean).length > 1) {
    throw new TufsealError("usage", "trust takes only one of root, root_sha256, keys, ca, notary_config and tofu");
  }
  requireThreshold(trust);
  const { root, root_sha256: digest, keys, ca, tofu } = config ? await configuredTrust(config, gun) : ways;
  const byKey = (identity: string, objection: KeyObjection): NotaryPin => {
    const pinned = { objection, threshold };
    return { identity: `${identity} ${threshold}`, objection: (one) => rootObjection(one, one, gun, now, pinned) };
  };
  if (root) return filePin(root);
  if (digest) {
    const wanted = digest.toLowerCase().replace(/^sha256:/, "");
    const objection = ({ bytes }: Root) => (sha256(bytes) === wanted ? undefined : `its SHA-256 is ${sha256(bytes)}`);
    return { identity: `digest ${wanted}`, objection };
  }
  if (keys) {
    const ids = keys.map((id) => id.toLowerCase()).sort();
    return byKey(`keys ${ids}`, ({ id }) => (ids.includes(id) ? undefined : "it is not pinned"));
  }
  if (ca) {
    const pem = await readAuthority(ca);
    // The certificate must name the collection in any case, so a CA needs no subject here.
    const check = subject && certificateCheck(pem, subject, now);
    const authorities = authoritiesIn(pem);
    const objection: KeyObjection = ({ key, chain }) => (check ? check(key) : chainObjection(chain, authorities, now));
    return byKey(`ca ${sha256(pem)} ${subject}`, objection);
  }
  if (tofu) return { ...byKey("first use", () => undefined), firstUse: true };
  throw new TufsealError("untrusted", `no root is pinned for ${gun}, so nothing can be verified: ${HOW_TO_PIN}`);
}

async function filePin(root: string | Record<string, unknown>): Promise<NotaryPin> {
  const inline =
    typeof root === "string" ? root.trimStart().startsWith("{") && root.trim() : toJsonText(root as JsonObject);
  const text = inline || (await readTextFile(String(root), "the pinned root", 2 * LIMITS.rootBytes));
  const document = parseNotary(Buffer.from(text), "root", inline ? "trust.root" : `the pinned root ${root}`);
  return { identity: `root ${sha256(document.message)}`, root: document };
}

function authoritiesIn(pem: string): X509Certificate[] {
  const authorities = parseCertificates(pem);
  if (authorities.length === 0) throw new TufsealError("usage", "the pinned CA holds no PEM certificate");
  return authorities;
}
