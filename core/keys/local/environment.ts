import { TufsealError } from "../../errors.ts";
import type { Environment } from "../../host.ts";
import type { KeyHolder } from "../signer.ts";
import { type Passphrases, passphraseVariables } from "./passphrases.ts";
import { parsePem } from "./pem.ts";
import { openPemKey } from "./pem-key.ts";

/** Keys in environment variables, as PEM or as base64 of PEM. They can only be read. */
export function environmentKeys(env: Environment, passphrases: Passphrases): KeyHolder {
  const readOnly = (verb: string) => async (name: string) => {
    const fix = `make a file: key with "key generate" and put its PEM in ${name}`;
    throw new TufsealError("key", `cannot ${verb} env:${name}, as tufseal cannot change your environment: ${fix}`);
  };
  return {
    async versions(name) {
      const value = env[name]?.trim();
      if (!value) return { absent: "missing", reason: `the variable ${name} is not set: put the PEM key in it` };
      const source = `the variable ${name}`;
      const text = parsePem(value.includes("-----") ? value : Buffer.from(value, "base64").toString(), source);
      return [
        { version: 1, ...(await openPemKey(text, { source, variables: passphraseVariables(name) }, passphrases)) },
      ];
    },
    create: async (name) => (env[name]?.trim() ? false : readOnly("create")(name)),
    rotate: readOnly("rotate"),
    import: readOnly("import into"),
    async remove(name) {
      throw new TufsealError("key", `cannot remove env:${name}: delete the variable where it is set`);
    },
  };
}
