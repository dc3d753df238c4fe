import { TufsealError } from "../../errors.ts";
import type { JsonObject } from "../../json.ts";
import { asObject, asText } from "../../metadata/lenient.ts";
import { toPem } from "./to-pem.ts";

/** What stands before the seed in an Ed25519 key's PKCS#8, and before the point in its SPKI. */
const ED25519 = { private: "302e020100300506032b657004220420", public: "302a300506032b6570032100" };

/** The PEM in a JSON key file of go-tuf 0.x or securesystemslib. Any other text is returned as it is. */
export function pemOfJsonKey(text: string, source: string): string {
  const file = parsed(text);
  if (file.encrypted === true) {
    const fix = 'have go-tuf list a new key ("tufseal key generate", then "tuf add-key"), and use that one';
    throw new TufsealError("key", `${source} is encrypted in go-tuf's own format, which tufseal cannot open: ${fix}`);
  }
  const keys = Array.isArray(file.data) ? file.data : [file];
  if (keys.length > 1)
    throw new TufsealError("key", `${source} holds ${keys.length} keys: put each in a file of its own`);
  const { keytype, keyval } = asObject(keys[0]);
  const [secret, shared] = [asText(asObject(keyval).private), asText(asObject(keyval).public)];
  if (keytype !== "ed25519") return secret || shared || text;
  // go-tuf puts the public half after the seed.
  const [label, hex] = secret
    ? ["PRIVATE KEY", ED25519.private + secret.slice(0, 64)]
    : ["PUBLIC KEY", ED25519.public + shared];
  return toPem(label, Buffer.from(hex, "hex").toString("base64"));
}

function parsed(text: string): JsonObject {
  try {
    return asObject(JSON.parse(text));
  } catch {
    return {};
  }
}
