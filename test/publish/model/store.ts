// The store's files, read as docs/architecture.md describes them, and not verified: that is python-tuf's job.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const readMetadata = (store: string, name: string) =>
  JSON.parse(readFileSync(join(store, "metadata", `${name}.json`), "utf8"));

export const hasMetadata = (store: string, name: string) => existsSync(join(store, "metadata", `${name}.json`));

/** The newest root that a client can reach from the first. */
export function rootVersion(store: string): number {
  let version = 1;
  while (hasMetadata(store, `${version + 1}.root`)) version++;
  return version;
}

export function readStore(store: string) {
  const root = readMetadata(store, `${rootVersion(store)}.root`).signed;
  const timestamp = readMetadata(store, "timestamp").signed;
  const snapshot = readMetadata(store, `${timestamp.meta["snapshot.json"].version}.snapshot`).signed;
  const versions = new Map<string, number>([root, timestamp, snapshot].map((one) => [one._type, one.version]));
  for (const file of Object.keys(snapshot.meta)) versions.set(file.replace(/\.json$/, ""), snapshot.meta[file].version);

  /** The targets roles that are delegated to and whose files are there. */
  const roles = new Map();
  const visit = (role: string) => {
    const file = `${versions.get(role)}.${role}`;
    if (!hasMetadata(store, file)) return;
    roles.set(role, readMetadata(store, file).signed);
    for (const child of childrenOf(roles.get(role))) visit(child);
  };
  visit("targets");
  const published: string[] = (snapshot["x-tufseal"].countersigned ?? []).map(({ proposal }) => proposal);
  return { root, timestamp, snapshot, roles, versions, published };
}

export type Stored = ReturnType<typeof readStore>;

function childrenOf({ delegations }): string[] {
  const bins = delegations?.succinct_roles;
  if (!bins) return delegations?.roles.map(({ name }) => name) ?? [];
  return Array.from({ length: 2 ** bins.bit_length }, (_, at) => `${bins.name_prefix}-${at.toString(16)}`);
}

/** The text of each queue in `pending/`, by its file's name. */
export function readQueues(store: string): Map<string, string> {
  const folder = join(store, "pending");
  const files = existsSync(folder) ? readdirSync(folder) : [];
  return new Map(files.map((file) => [file, readFileSync(join(folder, file), "utf8")]));
}

/** The roles of a waiting change, as its queue holds them. */
export function readProposal(store: string, digest: string) {
  const proposals = [...readQueues(store).values()].flatMap((text) => JSON.parse(text).proposals);
  const files = Object.entries<string>(proposals.find((one) => one.digest === digest).roles);
  return new Map(files.map(([role, text]) => [role, JSON.parse(text)]));
}

export function waitingDigests(store: string): string[] {
  return [...readQueues(store).values()].flatMap((text) => JSON.parse(text).proposals.map(({ digest }) => digest));
}
