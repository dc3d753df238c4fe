import { randomBytes } from "node:crypto";
import type { OnlineChange } from "../gate/change.ts";
import { currentActor } from "../history/actor.ts";
import { dictionary } from "../json.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Document, MetaEntry, Root, Snapshot, Timestamp } from "../metadata/documents.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import { type Countersigned, type DownloadRule, extensionOf, withExtension } from "../metadata/extension.ts";
import { withEarlierLifetime } from "../metadata/lifetime.ts";
import { withRejections } from "../metadata/rejections.ts";
import { rootAuthority } from "../metadata/signatures.ts";
import { countersignedKept } from "../releases/order.ts";
import { nextVersion, refTo, UNVERSIONED, withConfiguredLifetime } from "../roles/next-version.ts";
import type { Publisher } from "../state/job.ts";
import { isSatisfied, type NextRole, topSigners } from "../state/required-signers.ts";
import type { Repository } from "../trust/repository.ts";
import { signDocument } from "./signing.ts";

/** Clients read at most this much of a role whose length is not given. */
const UNLISTED_ROLE_BYTES = 5_000_000;

export interface Signing {
  publisher: Publisher;
  live: Repository | undefined;
  root: Document<Root>;
  online: OnlineChange;
  copies?: string[];
  downloads: DownloadRule | undefined;
  watermarks: string[] | undefined;
}

export async function signSnapshot(signing: Signing, roles: readonly NextRole[]): Promise<Document<Snapshot>> {
  const old: Snapshot = signing.live?.snapshot.signed ?? blankSnapshot();
  // A role stays listed for good: a client with a cache takes a missing entry for a rollback.
  const meta = dictionary({ ...old.meta, ...signing.online.alsoListed });
  for (const { role, document } of roles) {
    const file = `${role}.json`;
    if (role === "root" && !meta[file]) continue;
    meta[file] = { ...meta[file], ...entryFor(document) };
    // Older releases of tough cap every delegated role at the length given for targets.json.
    if (role === "targets" && document.bytes.length < UNLISTED_ROLE_BYTES) delete meta[file].length;
  }
  const next = nextOnline(
    signing,
    withRejections({ ...old, meta }, signing.online.rejected ?? [], signing.publisher.host.now()),
  );
  const by = {
    ...(await currentActor(signing.publisher)),
    version: next.version,
    root: signing.root.signed.version,
    time: signing.publisher.host.now().toISOString(),
    made_by: signing.online.madeBy,
  };
  const body = withExtension(next, { by });
  const added = signing.online.countersigned?.map((one) => ({ ...one, at: body.version }) as Countersigned);
  const all = [...(extensionOf(old).countersigned ?? []), ...(added ?? [])];
  const published = new Map(roles.map(({ role, document }) => [role, document.signed]));
  return signOnline(
    signing,
    all.length > 0 ? withExtension(body, { countersigned: countersignedKept(all, published) }) : body,
  );
}

function blankSnapshot(): Snapshot {
  return withExtension(
    { _type: "snapshot", ...UNVERSIONED, meta: {} },
    { repository: randomBytes(16).toString("hex") },
  );
}

export function signTimestamp(signing: Signing, snapshot: Document<Snapshot>): Promise<Document<Timestamp>> {
  const old = signing.live?.timestamp.signed;
  const meta = { ...old?.meta, "snapshot.json": { ...old?.meta["snapshot.json"], ...entryFor(snapshot) } };
  const next = nextOnline<Timestamp>(signing, { _type: "timestamp", ...UNVERSIONED, ...old, meta });
  const body = withEarlierLifetime(next, old, signing.publisher.host.now());
  const { root, copies, downloads, watermarks, online } = signing;
  return signOnline(
    signing,
    withExtension(body, { root: refTo(root), ...(copies && { copies }), downloads, watermarks, ...online.stamp }),
  );
}

function nextOnline<T extends Snapshot | Timestamp>({ publisher, live, online }: Signing, body: T): T {
  const role = body._type;
  const lifetime = online.lifetimes?.[role];
  const succession = { role, previous: live?.[role], free: publisher.free.get(role), now: publisher.host.now() };
  if (lifetime) return nextVersion(withExtension(body, { lifetime }), succession);
  const configured = publisher.session.layout?.roles[role].lifetime;
  return nextVersion(withConfiguredLifetime(body, configured, succession.now), succession);
}

async function signOnline<T extends Snapshot | Timestamp>({ publisher, live, root }: Signing, body: T) {
  const signers = topSigners(body._type, root.signed, live?.root.signed);
  const document = await signDocument(publisher.keyring, signers, unsignedDocument(body));
  if (isSatisfied(signers, document)) return document;
  throw publisher.keyring.noKey(body._type, rootAuthority(root.signed, body._type));
}

export function entryFor({ signed, bytes }: Document): MetaEntry {
  return { version: signed.version, length: bytes.length, hashes: { sha256: sha256(bytes) } };
}
