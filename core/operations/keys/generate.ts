import { relative } from "node:path";
import { TufsealError } from "../../errors.ts";
import { keyInfo } from "../../keys/key-info.ts";
import { KeyFileNames } from "../../keys/local/file-names.ts";
import type { KeyResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_KEY_TYPE } from "../../schema/key-types.ts";
import type { Session } from "../../session.ts";
import { namedRef, presentVersions } from "./named.ts";

export async function keyGenerate(session: Session, input: Input<"keyGenerate">): Promise<KeyResult> {
  const ref = namedRef(session, input.ref);
  if (input.encrypt && !ref.startsWith("file:")) throw new TufsealError("usage", "only a file: key has a passphrase");
  const keys = await session.keys();
  const type = input.key_type ?? (ref === session.layout?.historyKey ? "ed25519" : DEFAULT_KEY_TYPE);
  if (!(await keys.create(ref, type, { encrypt: input.encrypt }))) {
    const what = ref.startsWith("file:") ? `${ref} or its .pub file` : ref;
    const fix = 'choose another name, or replace a role\'s key with "rotate"';
    throw new TufsealError("refused", `${what} exists, and a key is never overwritten: ${fix}`);
  }
  if (ref.startsWith("file:")) {
    const publicFile = relative(session.host.cwd, new KeyFileNames(ref.slice("file:".length)).publicKey());
    session.host.emit({ type: "info", message: `Wrote ${publicFile}: the public key, which is safe to commit` });
  }
  const [created] = await presentVersions(session, ref);
  return { key: keyInfo(ref, created) };
}
