import { access, constants } from "node:fs/promises";
import { hasCode, systemCode, TufsealError } from "../../errors.ts";
import { readTextFile } from "../../text-file.ts";
import { type PemKey, parsePem } from "./pem.ts";

const MOST_BYTES = 1024 * 1024;

export interface KeyFile extends PemKey {
  text: string;
}

/** Undefined if there is no such file. */
export async function readKeyFile(path: string): Promise<KeyFile | undefined> {
  try {
    const text = await readTextFile(path, "the key file", MOST_BYTES);
    return { ...parsePem(text, path), text };
  } catch (error) {
    if (hasCode(error, "not-found")) return undefined;
    if (hasCode(error, "malformed")) {
      throw new TufsealError("key", `${path} is not PEM text: convert a DER or PKCS#12 file to PEM with openssl`);
    }
    throw hasCode(error, "store") ? new TufsealError("key", error.message) : error;
  }
}

export function isForbidden(path: string): Promise<boolean> {
  return access(path, constants.R_OK).then(
    () => false,
    (error) => systemCode(error) === "EACCES",
  );
}
