// What the holder of `keys/history.pem` can do to the log in `repository/`, while that has fewer than 256 entries.
import { createPrivateKey, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { signCheckpoint } from "../../core/history/checkpoint.ts";
import { EMPTY_EDGE, extended, splitEntries } from "../../core/history/merkle.ts";
import { toPublicKey } from "../../core/metadata/listed-key.ts";
import type { Workspace } from "./cli.ts";

export async function rewriteLog(space: Workspace, edit: (entries: Buffer[]) => Buffer[]) {
  const [origin = "", held] = space.read("repository/history/checkpoint").split("\n");
  const old = splitEntries(readFileSync(space.path(`repository/history/tile/entries/000.p/${held}`))) ?? [];
  const { size, root, files } = extended(EMPTY_EDGE, edit(old));
  for (const [path, bytes] of files) space.write(`repository/history/${path}`, bytes);
  const secret = createPrivateKey(space.read("keys/history.pem"));
  const signer = { key: toPublicKey(secret), sign: async (message: Uint8Array) => sign(null, message, secret) };
  space.write("repository/history/checkpoint", await signCheckpoint({ origin, size, root }, signer));
}

/** Makes the log this long, with copies of its last entry. They change nothing, unless they keep its lists. */
export function padLog(space: Workspace, size: number, { keepLists = false } = {}) {
  return rewriteLog(space, (old) => {
    const none = { releases: [], targets: [], keys: [], delegations: [], revocations: [] };
    const idle = { ...JSON.parse(`${old.at(-1)}`), changes: { roles: [], added: none, removed: none } };
    return old.concat(Array(size - old.length).fill(keepLists ? old.at(-1) : Buffer.from(JSON.stringify(idle))));
  });
}
