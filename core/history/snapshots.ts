// Each snapshot signs the hash of the one before it, so the live one proves which were published, and in which order.
import { LIMITS } from "../limits.ts";
import { type Publishing, publishingOf } from "../metadata/actor.ts";
import { type Edge, topEdge } from "../metadata/delegations.ts";
import type { Document, MetaEntry, Root, Snapshot, Targets } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { extensionOf, signedAt, type VersionRef } from "../metadata/extension.ts";
import { rolePath } from "../metadata/file-names.ts";
import { rootAuthority } from "../metadata/signatures.ts";
import { rootChain } from "../state/roots.ts";
import { MissingFile, Repository } from "../trust/repository.ts";
import { TrustedSet } from "../trust/trusted-set.ts";
import type { Header } from "./entry.ts";
import { PastState, signersOf, unlessLost } from "./past-state.ts";

/** A longer chain's snapshots are read a second time, so that years of them need no more memory than this. */
const HELD_BYTES = 32 * 1024 * 1024;
const VERSIONS_HELD = 3;

/** A snapshot that was published, and what its signer says of it. */
export interface Link extends Pick<Header, "snapshot" | "digest" | "root" | "rootDigest" | "previous" | "time" | "by"> {
  madeBy?: Publishing["madeBy"];
  /** It names no predecessor, and tufseal wrote it or it is version 1. */
  isFirst: boolean;
  open(): Promise<PastState>;
}

/** The snapshots that a store still has. */
export class Snapshots {
  readonly newest: Link;
  readonly #files = new Map<string, { id: string; document: Promise<Document<Targets>> }[]>();
  readonly #trust = new Map<Document<Root>, { trusted: TrustedSet; top: Edge }>();
  #roots: Promise<Document<Root>[]> | undefined;
  #heldBytes = 0;

  constructor(readonly live: Repository) {
    this.newest = this.#linkOf(live.snapshot, live.root);
  }

  /** Undefined for the first, and where the one before is lost. */
  async before(link: Link): Promise<Link | undefined> {
    if (link.isFirst) return undefined;
    const read = async () => {
      // Another tool names no predecessor, so there the one below counts if it is signed.
      const { version = link.snapshot - 1, sha256 } = link.previous ?? {};
      const snapshot = version < link.snapshot ? await this.#read(version, sha256) : undefined;
      const root = snapshot && (await this.#rootFor(snapshot, link.root));
      return snapshot && root && this.#linkOf(snapshot, root);
    };
    return read().catch(unlessLost);
  }

  /** The state that an entry is about. Undefined if its snapshot is lost. */
  async stateOf(entry: Header): Promise<PastState | undefined> {
    const read = async () => {
      const root = await this.root(entry.root);
      return root && digestOf(root) === entry.rootDigest
        ? this.#state(await this.#read(entry.snapshot, entry.digest), root)
        : undefined;
    };
    return read().catch(unlessLost);
  }

  async root(version: number): Promise<Document<Root> | undefined> {
    const { root, source } = this.live;
    if (version >= root.signed.version) return version === root.signed.version ? root : undefined;
    this.#roots ??= rootChain(source, root);
    return (await this.#roots).find(({ signed }) => signed.version === version);
  }

  /** A snapshot that does not name its root gets the newest that can have been live with it. */
  async #rootFor(snapshot: Document<Snapshot>, newest: number): Promise<Document<Root> | undefined> {
    const named = publishingOf(snapshot.signed).root;
    for (let version = Math.min(named ?? newest, newest); ; version--) {
      const root = await this.root(version);
      if (!root) return undefined;
      if (!signersOf(snapshot, rootAuthority(root.signed, "snapshot"))) continue;
      if (named || version === 1 || (await this.#fits(snapshot, root))) return root;
    }
  }

  async #fits(snapshot: Document<Snapshot>, root: Document<Root>): Promise<boolean> {
    const { role, previous } = extensionOf(snapshot.signed);
    const isLater = (signedAt(root.signed) ?? 0) > (signedAt(snapshot.signed) ?? Infinity);
    if (isLater || (role && !previous && extensionOf(root.signed).previous)) return false;
    const state = this.#state(snapshot, root);
    return Boolean(await state.load(state.top).catch(unlessLost));
  }

  async #read(version: number, digest: string | undefined): Promise<Document<Snapshot>> {
    if (digest === digestOf(this.live.snapshot)) return this.live.snapshot;
    const path = rolePath("snapshot", version);
    const file = await this.live.source.read(path, LIMITS.metadataBytes);
    const snapshot = file && parseDocument(file.bytes, "snapshot", path);
    if (snapshot?.signed.version === version && (digest ?? digestOf(snapshot)) === digestOf(snapshot)) return snapshot;
    throw new MissingFile("store", `${path} is missing, or is not the snapshot that was published`);
  }

  #linkOf(snapshot: Document<Snapshot>, root: Document<Root>): Link {
    const { signed } = snapshot;
    const { version, time, actor, madeBy } = publishingOf(signed);
    const own = extensionOf(signed);
    // Another tool copies tufseal's fields forward, and then they are about an earlier snapshot.
    const isOwn = version === signed.version || (own.previous !== undefined && own.previous.version >= version);
    const previous: VersionRef | undefined = isOwn ? own.previous : undefined;
    const isFirst = !previous && (isOwn || signed.version === 1);
    const [number, digest] = [signed.version, digestOf(snapshot)];
    this.#heldBytes += snapshot.bytes.length;
    return {
      snapshot: number,
      digest,
      previous,
      root: root.signed.version,
      rootDigest: digestOf(root),
      time: time ?? (isOwn || isFirst ? (new Date(signedAt(signed) ?? Number.NaN).toJSON() ?? undefined) : undefined),
      by: actor,
      madeBy,
      isFirst,
      open: this.#opener(this.#heldBytes <= HELD_BYTES ? snapshot : undefined, number, digest, root),
    };
  }

  #opener(held: Document<Snapshot> | undefined, version: number, digest: string, root: Document<Root>): Link["open"] {
    return async () => this.#state(held ?? (await this.#read(version, digest)), root);
  }

  #state(snapshot: Document<Snapshot>, root: Document<Root>): PastState {
    const { live } = this;
    const trust = this.#trust.get(root) ?? {
      trusted: new TrustedSet(root, live.trusted.policy),
      top: topEdge(root.signed),
    };
    this.#trust.set(root, trust);
    const idOf = (entry: MetaEntry | undefined): string => `${entry?.version} ${entry?.hashes?.sha256}`;
    return new PastState(root, snapshot, trust.top, (role) => {
      const id = idOf(snapshot.signed.meta[`${role}.json`]);
      if (id === idOf(live.entryOf(role))) return live.listed(role);
      const held = this.#files.get(role) ?? [];
      const known = held.find((one) => one.id === id);
      if (known) return known.document;
      const document = Repository.recovered(live.source, trust.trusted, live.timestamp, snapshot).listed(role);
      this.#files.set(role, [{ id, document }, ...held].slice(0, VERSIONS_HELD));
      return document;
    });
  }
}
