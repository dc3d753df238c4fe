import { resolve } from "node:path";
import { TufsealError } from "../errors.ts";

export interface KeyRef {
  kind: "vault" | "file" | "env";
  /** The transit key's name, the path or the variable. */
  name: string;
}

const NAMES = {
  vault: {
    pattern: /^\w([\w.-]{0,198}\w)?$/,
    rule: "letters, digits, _ . and -; the engine's path goes in vault.mount",
  },
  file: { pattern: /^\P{Cc}{1,4096}$/u, rule: "a path on one line" },
  env: { pattern: /^[A-Za-z_]\w{0,199}$/, rule: "a variable's name, without $" },
};

export function parseKeyRef(ref: string): KeyRef {
  const forms = "write vault:NAME, file:PATH or env:VAR";
  if (ref.includes("-----BEGIN")) {
    throw new TufsealError("usage", `a key was given in place of its reference: ${forms}`);
  }
  const match = /^(vault|file|env):(.*)$/s.exec(ref);
  // What is not shaped like a path may be a pasted secret, so it is not quoted.
  if (!match) {
    const hint = /^[\w./\\:~ -]{1,200}\.(pem|key|pub|crt|cer)$/.test(ref) ? `, as in file:${ref}` : "";
    throw new TufsealError("usage", `a key reference must say where the key is: ${forms}${hint}`);
  }
  const kind = match[1] as KeyRef["kind"];
  const name = match[2] as string;
  if (!NAMES[kind].pattern.test(name)) {
    throw new TufsealError("usage", `in a key reference, "${kind}:" must be followed by ${NAMES[kind].rule}`);
  }
  return { kind, name };
}

/** Validates a reference, and makes a `file:` path absolute. */
export function resolveKeyRef(ref: string, folder: string): string {
  const { kind, name } = parseKeyRef(ref);
  return kind === "file" ? `file:${resolve(folder, name)}` : ref;
}
