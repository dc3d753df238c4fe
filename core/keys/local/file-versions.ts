import { fingerprint } from "../../metadata/public-key.ts";
import type { AbsentKey, KeyVersion } from "../signer.ts";
import { KeyFileNames } from "./file-names.ts";
import type { Passphrases } from "./passphrases.ts";
import { openPemKey } from "./pem-key.ts";
import { isForbidden, readKeyFile } from "./read-file.ts";

type Opened = Omit<KeyVersion, "version">;

const same = (a: Opened, b: Opened) => fingerprint(a.key) === fingerprint(b.key);

/** One version, by default the newest: from its own file, or else from its `.pub`. */
export async function openVersion(
  names: KeyFileNames,
  passphrases: Passphrases,
  version?: number,
): Promise<Opened | undefined> {
  const beside = () => readKeyFile(names.publicKey(version));
  const file = (await readKeyFile(names.key(version))) ?? (await beside());
  return file && openPemKey(file, names.locked, passphrases, beside);
}

export async function readVersions(names: KeyFileNames, passphrases: Passphrases): Promise<KeyVersion[] | AbsentKey> {
  const { path } = names;
  if (await isForbidden(path)) return { absent: "denied", reason: `this user may not read the key file ${path}` };
  // In this order, a rotation between the two cannot hide the version that it replaces.
  const here = await openVersion(names, passphrases);
  const numbers = await names.earlierVersions();
  if (!here) {
    const fix = names.publicOnly ? "get it from the key's holder" : 'restore it, or create it with "key generate"';
    return { absent: "missing", reason: `the key file ${path} does not exist: ${fix}` };
  }
  const earlier: KeyVersion[] = [];
  for (const version of numbers) {
    const found = await openVersion(names, passphrases, version);
    if (found) earlier.push({ version, ...(same(found, here) ? here : found) });
  }
  const isEarlier = (one: Opened) => earlier.some((other) => same(one, other));
  // Git brings someone else's rotation without its private key, which leaves the one here behind.
  const pulled = isEarlier(here) && (await openVersion(new KeyFileNames(names.publicKey()), passphrases));
  const newest = pulled && !isEarlier(pulled) ? pulled : here;
  // A rotation that was cut short has left a copy of the newest key under its own number.
  if (earlier[0] && same(earlier[0], newest)) return earlier;
  return [{ version: (numbers[0] ?? 0) + 1, ...newest }, ...earlier];
}
