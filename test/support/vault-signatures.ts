import { execFileSync } from "node:child_process";
import { createHash, type KeyObject, sign } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { systemTool } from "./tools.ts";

export const openssl = systemTool("openssl");

/** What transit answers to a sign request, in base64. Node cannot sign a bare digest, so OpenSSL does. */
export function transitSignature(
  key: KeyObject,
  request: { input: string; prehashed?: boolean; salt_length?: string },
) {
  const input = Buffer.from(request.input, "base64");
  if (key.asymmetricKeyType === "ed25519") return sign(null, input, key).toString("base64");
  const salt = request.salt_length === "hash" ? "digest" : "max";
  const options = key.asymmetricKeyType === "rsa" ? ["rsa_padding_mode:pss", `rsa_pss_saltlen:${salt}`] : [];
  const folder = mkdtempSync(join(tmpdir(), "tufseal-transit-"));
  try {
    writeFileSync(join(folder, "key"), key.export({ type: "pkcs8", format: "pem" }));
    const args = ["digest:sha256", ...options].flatMap((option) => ["-pkeyopt", option]);
    return execFileSync(openssl as string, ["pkeyutl", "-sign", "-inkey", join(folder, "key"), ...args], {
      input: request.prehashed ? input : createHash("sha256").update(input).digest(),
    }).toString("base64");
  } finally {
    rmSync(folder, { recursive: true });
  }
}
