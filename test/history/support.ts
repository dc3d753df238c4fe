import { createPrivateKey, sign } from "node:crypto";
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { signCheckpoint } from "../../core/history/checkpoint.ts";
import { EMPTY_EDGE, extended, splitEntries } from "../../core/history/merkle.ts";
import { key, type Site, site, team } from "../support/site.ts";

export const withLog = (config) => Object.assign(config, { history: { key: key("history") } });
export const loggedSite = () => site([team("app")], withLog);

export const release = (s: Site, name: string, more = {}, options = {}) =>
  s.job("sign", { ...s.file(`app/${name}/file`), release: name, ...more }, options);
export const entries = async (s: Site, filter = {}, options = {}) => (await s.job("log", filter, options)).entries;
export const verified = (s: Site, more = {}, options = {}) => s.job("log", { verify: true, ...more }, options);
export const checkpoint = (s: Site) => s.read("repository/history/checkpoint");
export const sizeOf = (s: Site) => Number(checkpoint(s).split("\n")[1]);

export async function warningsOf(s: Site, name: string, input = {}, options = {}) {
  const events = [];
  await s.job(name, input, { ...options, events });
  return events.flatMap(({ type, message }) => (type === "warning" ? message : [])).join("\n");
}

/** Gives a function that puts the file or folder back as it is now. */
export function saved(s: Site, path: string) {
  const copy = s.path(`saved-${Math.random()}`);
  cpSync(s.path(path), copy, { recursive: true });
  return () => {
    rmSync(s.path(path), { recursive: true, force: true });
    cpSync(copy, s.path(path), { recursive: true });
  };
}

export function flipByte(s: Site, path: string) {
  const bytes = readFileSync(s.path(path));
  bytes[bytes.length - 10] ^= 1;
  writeFileSync(s.path(path), bytes);
}

/** What the history key's holder can do: sign other entries. The log must have fewer than 256. */
export async function rewriteLog(s: Site, edit: (entries: Buffer[]) => Buffer[]) {
  const old = splitEntries(readFileSync(s.path(`repository/history/tile/entries/000.p/${sizeOf(s)}`)));
  const { size, root, files } = extended(EMPTY_EDGE, edit(old));
  for (const [path, bytes] of files) s.write(`repository/history/${path}`, bytes);
  const secret = createPrivateKey(s.read("keys/history.pem"));
  const signer = { key: s.publicKey("history"), sign: async (message) => sign(null, message, secret) };
  const origin = checkpoint(s).split("\n")[0];
  s.write("repository/history/checkpoint", await signCheckpoint({ origin, size, root }, signer));
}

/** Makes the log this long, with copies of its last entry. They change nothing, unless they are `asItIs`. */
export function padLog(s: Site, size: number, asItIs = false) {
  return rewriteLog(s, (old) => {
    const none = { releases: [], targets: [], keys: [], delegations: [], revocations: [] };
    const idle = { ...JSON.parse(`${old.at(-1)}`), changes: { roles: [], added: none, removed: none } };
    return old.concat(Array(size - old.length).fill(asItIs ? old.at(-1) : Buffer.from(JSON.stringify(idle))));
  });
}
