// Which of the required signatures this job could give.
import type { Document } from "../metadata/documents.ts";
import { checkSignatures } from "../metadata/signatures.ts";
import type { Need } from "../results.ts";
import type { Keyring } from "./keyring.ts";
import { binding, type RequiredSigners } from "./required-signers.ts";

export async function canSatisfy(keyring: Keyring, roles: readonly RequiredSigners[]): Promise<boolean> {
  await keyring.open(...new Set(roles.map(({ owner }) => owner)));
  for (const signers of roles)
    for (const { authority } of binding(signers)) if (!(await keyring.holds(signers.owner, authority))) return false;
  return true;
}

/** Who has signed and who could, with each role's bins folded into it. */
export function needsOf(roles: readonly (RequiredSigners & { document?: Document })[], keyring?: Keyring): Need[] {
  const needs = new Map<string, Need>();
  for (const signers of roles) {
    for (const { authority, kind } of binding(signers)) {
      const unsigned = signers.document
        ? checkSignatures(signers.document, authority).unsigned
        : [...authority.keys.keys()];
      const keys = [...authority.keys].map(([id, key]) => {
        return { id, ref: keyring?.refOf(key), signed: !unsigned.includes(id), atHand: !!keyring?.signerFor(key) };
      });
      const need = { role: signers.owner, outgoing: kind === "outgoing", threshold: authority.threshold, keys };
      needs.set(JSON.stringify(need), need);
    }
  }
  return [...needs.values()];
}
