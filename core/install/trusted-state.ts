// The trust of a synced folder. Its newest root is its pin, whichever store it is read from.

import { mkdirSync } from "node:fs";
import { isPinned } from "../config/found.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { expiryTime } from "../trust/as-of.ts";
import { MetadataCache } from "../trust/cache.ts";
import { firstRoot, type Reader } from "../trust/open.ts";
import { openPin } from "../trust/pin-settings.ts";
import { followRoots } from "../trust/repository.ts";
import { requireSelfSigned } from "../trust/trusted-set.ts";

/** Holds its changes back until `keep`, so that a check, and a first run with a wrong pin, leave nothing. */
export class TrustedState extends MetadataCache {
  readonly #changes = new Map<string, Buffer | undefined>();

  constructor(folder: string) {
    super(folder, (error) => {
      throw new TufsealError("store", error.message.replace(/: name another folder.*/, ""));
    });
  }

  override load(role: string): Buffer | undefined {
    return this.#changes.has(role) ? this.#changes.get(role) : super.load(role);
  }

  override save(role: string, bytes: Buffer): void {
    this.#changes.set(role, bytes);
  }

  override forget(role: "timestamp" | "snapshot"): void {
    this.#changes.set(role, undefined);
  }

  /** The root goes last: a run that follows it again forgets again what it made obsolete. */
  keep(): void {
    // Unlike a user's cache, it is as readable as the release, so that another user can check the folder.
    mkdirSync(this.folder, { recursive: true });
    const changes = [...this.#changes].sort(([a], [b]) => Number(a === "root") - Number(b === "root"));
    for (const [role, bytes] of changes) {
      if (bytes) super.save(role, bytes);
      else super.forget(role as "timestamp" | "snapshot");
    }
    this.#changes.clear();
  }
}

/**
 * The root to start from, and what tells the pin that was given from another. A pin never takes the place of the folder's
 * root, which may be newer. One that the folder has not seen must lead to the same root.
 */
export async function startingRoot(reader: Reader, cache: TrustedState, knownPin: string | undefined) {
  const { settings, host } = reader;
  const held = cache.load("root");
  if (held && (!isPinned(settings) || settings.trust?.tofu)) return { root: heldRoot(held, cache), pin: knownPin };
  const [source, given] = [await reader.source(), await openPin(settings.trust, expiryTime(host))];
  const pin = sha256(given.identity);
  if (!held) {
    const root = await firstRoot(given, source, host);
    cache.advance(root);
    return { root, pin };
  }
  const root = heldRoot(held, cache);
  if (pin === knownPin) return { root, pin };
  const newest = async (start: Document<Root>) =>
    digestOf((await followRoots(source, start, { now: host.now(), acceptExpired: true })).root);
  const [byPin, byFolder] = await Promise.allSettled([given.root(source).then(newest), newest(root)]);
  if (byPin.status === "rejected") throw byPin.reason;
  if (byFolder.status === "rejected" && !hasCode(byFolder.reason, "signature")) throw byFolder.reason;
  if (byFolder.status === "fulfilled" && byFolder.value === byPin.value) return { root, pin };
  const problem = `the pin that was given does not lead to the root that ${cache.folder} holds`;
  throw new TufsealError("untrusted", `${problem}. To trust the pin in its place, remove that folder`);
}

function heldRoot(bytes: Buffer, { folder }: TrustedState): Document<Root> {
  const what = `the root in ${folder}`;
  const root = parseDocument(bytes, "root", what);
  requireSelfSigned(root, what);
  return root;
}
