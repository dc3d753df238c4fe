import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { Edge } from "../metadata/delegations.ts";
import type { Body, Document, MetaEntry, Root, Snapshot, Targets, Timestamp } from "../metadata/documents.ts";
import { isExpired } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { ContentCheck } from "../metadata/hashes.ts";
import { unsupportedKind } from "../metadata/public-key.ts";
import {
  type Authority,
  checkSignatures,
  describeCheck,
  fingerprintsOf,
  rootAuthority,
} from "../metadata/signatures.ts";
import { checkNotRetired } from "./retirement.ts";

export interface TrustPolicy {
  /** Fixed for the whole update (5.1). */
  now: Date;
  /** A publisher accepts expired metadata whose signatures hold, since it must be able to renew it. */
  acceptExpired?: boolean;
}

/** Every trust decision of the specification's client workflow (section 5), with no I/O. */
export class TrustedSet {
  root: Document<Root>;
  /** The root before `root`, if this update followed a rotation. */
  previousRoot: Document<Root> | undefined;
  timestamp: Document<Timestamp> | undefined;
  snapshot: Document<Snapshot> | undefined;

  /** 5.2 */
  constructor(
    root: Document<Root>,
    readonly policy: TrustPolicy,
  ) {
    requireSelfSigned(root);
    this.root = root;
  }

  /** 5.3.4 to 5.3.7. True if an online key was removed, so that the old timestamp and snapshot must go (5.3.11). */
  updateRoot(bytes: Buffer): boolean {
    const old = this.root;
    const version = old.signed.version + 1;
    const root = parseDocument(bytes, "root", `root version ${version}`);
    const byOld = checkSignatures(root, rootAuthority(old.signed, "root"));
    const byNew = checkSignatures(root, rootAuthority(root.signed, "root"));
    if (!byOld.met || !byNew.met) {
      const checks = `by the previous root's keys, ${describeCheck(byOld)}; by its own, ${describeCheck(byNew)}`;
      throw new TufsealError("signature", `root version ${version} is not properly signed: ${checks}`);
    }
    if (root.signed.version !== version) {
      throw new TufsealError("rollback", `the file for root version ${version} holds version ${root.signed.version}`);
    }
    this.previousRoot = old;
    this.root = root;
    return (["timestamp", "snapshot"] as const).some((role) => {
      const kept = fingerprintsOf(rootAuthority(root.signed, role));
      return [...fingerprintsOf(rootAuthority(old.signed, role))].some((key) => !kept.has(key));
    });
  }

  /** 5.3.10 */
  finishRoots(): void {
    this.requireCurrent(this.root.signed, "root");
  }

  /** Takes a cached timestamp as the floor against rollback. It may have expired. */
  recallTimestamp(bytes: Buffer): void {
    this.timestamp = this.signedByRoot(bytes, "timestamp");
  }

  /** Takes a cached snapshot as the floor against rollback. It may have expired or been superseded. */
  recallSnapshot(bytes: Buffer): void {
    this.snapshot = this.signedByRoot(bytes, "snapshot");
  }

  /** 5.4 */
  updateTimestamp(bytes: Buffer): Document<Timestamp> {
    const old = this.timestamp;
    const timestamp = old?.bytes.equals(bytes) ? old : this.signedByRoot(bytes, "timestamp");
    if (old) requireNoOlder("the timestamp", timestamp.signed.version, old.signed.version);
    const current = old?.signed.version === timestamp.signed.version ? old : timestamp;
    if (old) requireNoOlder("the snapshot", snapshotEntry(current).version, snapshotEntry(old).version);
    this.requireCurrent(current.signed, "timestamp");
    this.timestamp = current;
    return current;
  }

  /** 5.5 */
  updateSnapshot(bytes: Buffer, entry: MetaEntry): Document<Snapshot> {
    const old = this.snapshot;
    new ContentCheck(entry, "the snapshot").update(bytes).finish();
    const snapshot = old?.bytes.equals(bytes) ? old : this.signedByRoot(bytes, "snapshot");
    requireVersion("the snapshot", snapshot.signed, entry);
    for (const [file, { version }] of Object.entries(old && old !== snapshot ? old.signed.meta : {})) {
      const listed = snapshot.signed.meta[file];
      if (!listed) throw new TufsealError("rollback", `the snapshot no longer lists ${file}. ${ROLLBACK_ADVICE}`);
      requireNoOlder(file, listed.version, version);
    }
    this.requireCurrent(snapshot.signed, "snapshot");
    this.snapshot = snapshot;
    return snapshot;
  }

  /** 5.6.2 and 5.6.4: the file is the one that the snapshot lists. Not yet trusted: see `verifyRole`. */
  matchRole(bytes: Buffer, role: string, entry: MetaEntry): Document<Targets> {
    new ContentCheck(entry, `role ${role}`).update(bytes).finish();
    const document = parseDocument(bytes, "targets", `role ${role}`);
    requireVersion(`role ${role}`, document.signed, entry);
    return document;
  }

  /** 5.6.3 and 5.6.5, for each delegation that leads to the role. */
  verifyRole(document: Document<Targets>, { role, authority }: Edge): void {
    const advice = `If one of its keys was removed, its owner restores it with "tufseal witness"`;
    requireSignatures(document, authority, `role ${role}`, advice);
    this.requireCurrent(document.signed, role);
  }

  private signedByRoot<Type extends "timestamp" | "snapshot">(bytes: Buffer, type: Type) {
    const document = parseDocument(bytes, type, `the ${type}`);
    requireSignatures(document, rootAuthority(this.root.signed, type), `the ${type}`);
    return document;
  }

  private requireCurrent(body: Body, role: string): void {
    if (this.policy.acceptExpired) return;
    if (role === "root" || role === "targets") checkNotRetired(body, this.policy.now);
    if (isExpired(body, this.policy.now)) {
      const advice = `Its publisher renews it with "tufseal refresh"; if that was done, check this machine's clock`;
      throw new TufsealError("expired", `role ${role} expired at ${body.expires}. ${advice}`);
    }
  }
}

const ROLLBACK_ADVICE = "The repository was rolled back, or this copy of it is stale: ask its publisher";
const TAMPER_ADVICE = "It was altered, or the pinned root is another repository's";

export function snapshotEntry(timestamp: Document<Timestamp>): MetaEntry {
  return timestamp.signed.meta["snapshot.json"];
}

export function requireSelfSigned(root: Document<Root>, what = `root version ${root.signed.version}`): void {
  const advice = "It was altered or damaged: get an intact copy";
  requireSignatures(root, rootAuthority(root.signed, "root"), what, advice);
}

function requireSignatures(document: Document, authority: Authority, what: string, advice = TAMPER_ADVICE): void {
  const check = checkSignatures(document, authority);
  if (check.met) return;
  const unchecked = document.signatures.flatMap(({ keyid }) => unsupportedKind(authority.keys.get(keyid)) ?? []);
  if (unchecked.length === 0) throw new TufsealError("signature", `${what} has ${describeCheck(check)}. ${advice}`);
  const kinds = [...new Set(unchecked)].map(quoteName).join(", ");
  const fix = "Have the tool that wrote it add enough Ed25519, ECDSA or RSA keys to the role";
  throw new TufsealError(
    "signature",
    `${what} has ${describeCheck(check)}, and tufseal cannot check those of the unsupported key type ${kinds}. ${fix}`,
  );
}

function requireNoOlder(what: string, version: number, seen: number): void {
  if (version < seen) {
    throw new TufsealError(
      "rollback",
      `${what} is at version ${version}, but ${seen} was seen before. ${ROLLBACK_ADVICE}`,
    );
  }
}

function requireVersion(what: string, body: Body, entry: MetaEntry): void {
  if (body.version !== entry.version) {
    throw new TufsealError(
      "mismatch",
      `${what} is version ${body.version}, but should be version ${entry.version}: the file was replaced, or a cache serves an old one`,
    );
  }
}
