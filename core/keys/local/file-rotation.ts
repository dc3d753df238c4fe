import { existsSync } from "node:fs";
import { systemCode, TufsealError } from "../../errors.ts";
import type { KeyVersion } from "../signer.ts";
import { createFile, keepOutOfGit, moveFile, PRIVATE_MODE, PUBLIC_MODE, replacePublicFile } from "./disk.ts";
import type { KeyFileNames } from "./file-names.ts";
import { plainPrivateKey, publicKeyOf, publicPem } from "./pem.ts";
import { readKeyFile } from "./read-file.ts";

/** Saves the current key under its number, stages the next one's two files, and then moves them into place. */
export async function replaceKey(names: KeyFileNames, current: KeyVersion & { text: string }, next: string) {
  const { path } = names;
  await keepOutOfGit(names);
  await createFile(names.key(current.version), current.text, PRIVATE_MODE, path);
  await createFile(names.publicKey(current.version), publicPem(current.key), PUBLIC_MODE, path);
  // A staged key that a killed rotation left has never been listed, and serves as well as a fresh one.
  await createFile(names.staged, next, PRIVATE_MODE, path);
  const [staged, kept, live] = await Promise.all([names.staged, names.key(current.version), path].map(readKeyFile));
  if (!staged || !kept?.privateKey || live?.text !== current.text) {
    throw new TufsealError("conflict", `${path} changed while it was being rotated: run the command again`);
  }
  await replacePublicFile(names.stagedPublic, publicPem(publicKeyOf(staged, plainPrivateKey(staged))), path);
  await moveFile(names.staged, path);
  await finishRotation(names);
}

/** Once the private key has moved, its public half must follow, whoever finds it waiting. */
export async function finishRotation(names: KeyFileNames): Promise<void> {
  if (!existsSync(names.stagedPublic) || existsSync(names.staged)) return;
  await moveFile(names.stagedPublic, names.publicKey()).catch((error) => {
    if (systemCode(error) !== "ENOENT") throw error;
  });
}
