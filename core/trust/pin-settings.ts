import { hasCode, TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256, toJsonText } from "../metadata/canonical.ts";
import { parseDocument } from "../metadata/envelope.ts";
import type { TrustSettings } from "../schema/settings.ts";
import { readTextFile } from "../text-file.ts";
import { digestPin, firstUsePin, forOneKey, HOW_TO_PIN, keyIdPin, keyPin, type Pin, requireThreshold } from "./pin.ts";

/** The pin that the settings name. */
export async function openPin(trust: TrustSettings | undefined, now: Date): Promise<Pin> {
  const { root, root_sha256: digest, keys, ca, subject, threshold, tofu } = trust ?? {};
  if ([root, digest, keys?.length, ca, tofu].filter(Boolean).length > 1) {
    throw new TufsealError("usage", "trust takes only one of root, root_sha256, keys, ca and tofu");
  }
  if (Boolean(ca) !== Boolean(subject)) {
    throw new TufsealError(
      "usage",
      "trust.ca and trust.subject go together: with a CA alone, anyone who has a certificate from it would be trusted",
    );
  }
  if (threshold && !ca && !keys?.length)
    throw new TufsealError("usage", "trust.threshold needs trust.keys or trust.ca");
  requireThreshold(trust);
  if (root) return filePin(root);
  if (digest) return digestPin(digest.toLowerCase().replace(/^sha256:/, ""));
  if (keys?.length) return keyIdPin(new Set(keys.map((id) => id.toLowerCase())), threshold);
  if (ca && subject) {
    const { certificateCheck, readAuthority } = await import("./certificates.ts");
    const pem = await readAuthority(ca);
    const pin = keyPin(`ca ${sha256(pem)} ${subject}`, certificateCheck(pem, subject, now), threshold);
    return threshold ? pin : forOneKey(pin);
  }
  if (tofu) return firstUsePin();
  throw new TufsealError("untrusted", `no root is pinned, so nothing can be verified. ${HOW_TO_PIN}`);
}

async function filePin(root: string | Record<string, unknown>): Promise<Pin> {
  const inline = typeof root !== "string" || root.trimStart().startsWith("{");
  const text = inline
    ? (typeof root === "string" ? root : toJsonText(root as JsonObject)).trim()
    : await readTextFile(root, "the pinned root", 2 * LIMITS.rootBytes).catch((error: unknown) => {
        throw hasCode(error, "not-found") ? new TufsealError("untrusted", `${error.message}. ${HOW_TO_PIN}`) : error;
      });
  const document = parseDocument(Buffer.from(text), "root", inline ? "trust.root" : `the pinned root ${root}`);
  return { identity: `root ${sha256(document.message)}`, root: async () => document };
}
