import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join, relative, resolve } from "node:path";
import { stringify } from "yaml";
import { TufsealError } from "../../errors.ts";
import { logListingOf } from "../../metadata/log-listing.ts";
import { fingerprint, type PublicKey, toKeyObject } from "../../metadata/public-key.ts";
import { openForReview } from "../../pending/read.ts";
import type { ImportTufResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { copiesOf } from "../../state/aliases.ts";
import { readGraph } from "../../state/graph.ts";
import { openPublisher } from "../../state/job.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { parseLocation } from "../../stores/location.ts";
import type { Repository } from "../../trust/repository.ts";
import { writeNamedFile } from "../../whole-file.ts";
import { describeRepository } from "./as-config.ts";

const HEADER = "# Describes the repository as it is. To change who signs, edit this and run `tufseal plan`.\n";

/** Writes files here, and nothing to the store. */
export async function importTuf(session: Session, { dry_run }: Input<"importTuf">): Promise<ImportTufResult> {
  const { settings, host, configFile } = session;
  if (!dry_run && existsSync(configFile))
    throw new TufsealError("refused", `${configFile} exists: move it away, or name a new file with --config`);
  const folder = dirname(configFile);
  const local = (path: string): string => `./${relative(folder, resolve(host.cwd, path)).replaceAll("\\", "/")}`;
  const { keyring, store } = await openPublisher(session);
  const live = await openForReview(session, { fresh: true });
  const graph = await readGraph(new RoleOverlay(live), { bins: true });
  await keyring.reread(settings.keys ?? []);

  const files = new Map<string, string | Buffer>();
  const refOf = (key: PublicKey): string => {
    const ref = keyring.refOf(key);
    if (ref) return ref.startsWith("file:") ? `file:${local(ref.slice("file:".length))}` : ref;
    const file = `public-keys/${fingerprint(key)?.slice(0, 12)}.pem`;
    files.set(file, toKeyObject(key).export({ type: "spki", format: "pem" }));
    return `file:./${file}`;
  };
  const { authorities, problems, ...described } = describeRepository(live, graph, refOf, host.now());
  const roles = [...authorities].map(([role, { keys, threshold }]) => {
    const atHand = [...keys.values()].flatMap((key) => (keyring.signerFor(key) && keyring.refOf(key)) ?? []);
    return { role, threshold, keys: keys.size, atHand };
  });

  const pinned = `root-${live.root.signed.version}.json`;
  files.set(pinned, live.root.bytes);
  const location = parseLocation(settings.store ?? "", host.cwd);
  const { supported_versions, becomes_obsolete } = live.root.signed;
  const historyKey = logListingOf(live.root.signed)?.key;
  const config = {
    store: location.kind === "directory" ? local(location.folder) : settings.store,
    trust: { root: `./${pinned}` },
    // Where things are, and never how to log in.
    s3:
      settings.s3?.endpoint || settings.s3?.region
        ? { endpoint: settings.s3.endpoint, region: settings.s3.region }
        : undefined,
    ...{ supported_versions, becomes_obsolete },
    ...described,
    history: historyKey && { key: refOf(historyKey) },
  };
  const text = HEADER + stringify(config, { aliasDuplicateObjects: false });
  files.set(relative(folder, configFile), text);

  const created: string[] = [];
  for (const [name, content] of dry_run || problems.length > 0 ? [] : files) {
    const path = join(folder, name);
    await mkdir(dirname(path), { recursive: true });
    writeNamedFile(path, content);
    created.push(relative(host.cwd, path));
  }
  const copies = await copiesOf(store, live);
  return { store: store.location, created, copies, roles, notes: obstacles(live, roles), problems };
}

function obstacles({ root }: Repository, roles: ImportTufResult["roles"]): string[] {
  const notes = roles
    .filter(({ role, atHand, threshold }) => (role === "snapshot" || role === "timestamp") && atHand.length < threshold)
    .map(({ role }) => `every release needs role ${role}'s key: name it in the config, or have root list a new one`);
  if (!root.signed.consistent_snapshot)
    notes.unshift(`it has no consistent snapshots: "tufseal apply" turns them on, which takes the root's keys`);
  return notes;
}
