import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import type { Signer } from "../keys/signer.ts";
import type { Body, Document, Signature } from "../metadata/documents.ts";
import { withSignatures } from "../metadata/envelope.ts";
import { fingerprint, type PublicKey, verifySignature } from "../metadata/public-key.ts";
import { checkSignatures } from "../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Keyring } from "../state/keyring.ts";
import type { NextRole, RequiredSigners } from "../state/required-signers.ts";

/** Adds the signature of each key at hand that has not signed. A key signs once, whatever IDs it is listed under. */
export async function signDocument<T extends Body>(keyring: Keyring, signers: RequiredSigners, document: Document<T>) {
  for (const { authority } of signers.requirements) await keyring.holds(signers.owner, authority);
  // One key may be listed under several IDs, and by another tool under a scheme that is not tufseal's own.
  const listings = new Map<string, { signer: Signer; listed: PublicKey; ids: Set<string> }>();
  for (const { authority } of signers.requirements) {
    for (const id of checkSignatures(document, authority).unsigned) {
      const listed = authority.keys.get(id);
      const signer = keyring.signerFor(listed);
      if (!listed || !signer) continue;
      const name = `${fingerprint(listed)} ${listed.scheme}`;
      listings.set(name, { signer, listed, ids: (listings.get(name)?.ids ?? new Set<string>()).add(id) });
    }
  }
  const added = await mapLimited([...listings.values()], DEFAULT_PARALLEL, async ({ signer, listed, ids }) => {
    const ref = keyring.refOf(signer.key);
    const isUsual = listed.scheme === signer.key.scheme;
    const signature = await (isUsual
      ? signer.sign(document.message)
      : signer.signAs?.(listed.scheme, document.message));
    if (!signature) {
      const fix = "sign with its key file, and have the role list a new key";
      const problem = `role ${signers.role} lists ${ref} with the scheme ${listed.scheme}, in which it cannot sign`;
      throw new TufsealError("unsupported", `${problem}: ${fix}`);
    }
    if (!verifySignature(listed, document.message, signature)) {
      const problem = `${ref} gave a signature that its public key does not verify`;
      throw new TufsealError("signature", `${problem}, so role ${signers.role} was not published: check that key`);
    }
    return [...ids].map((keyid): Signature => ({ keyid, sig: Buffer.from(signature).toString("hex") }));
  });
  return withSignatures(document, added.flat());
}

export function signRoles(keyring: Keyring, roles: readonly NextRole[]): Promise<NextRole[]> {
  return mapLimited(roles, DEFAULT_PARALLEL, async (role) => {
    return { ...role, document: await signDocument(keyring, role, role.document) };
  });
}

/** Whether a key at hand has yet to sign one of the roles. */
export function canAddSignature(keyring: Keyring, roles: readonly NextRole[]): boolean {
  return roles.some(({ document, requirements }) => {
    return requirements.some(({ authority }) => {
      return checkSignatures(document, authority).unsigned.some((id) => keyring.signerFor(authority.keys.get(id)));
    });
  });
}
