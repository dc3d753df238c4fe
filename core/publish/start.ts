import { existsSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unchanged } from "../commit/commit.ts";
import { isInline } from "../config/locations.ts";
import { messageOf, systemCode, TufsealError } from "../errors.ts";
import { tryToAppend } from "../history/append.ts";
import { keyTypeOf } from "../keys/key-type.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Root } from "../metadata/documents.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { existingRoot, publishFirstVersion } from "../pending/first-version.ts";
import type { InitResult, WriteResult } from "../results.ts";
import { planTrustChange } from "../roles/trust-change.ts";
import { keyRefsOf } from "../roles/wanted-keys.ts";
import type { Input } from "../schema/inputs.ts";
import type { KeyType } from "../schema/key-types.ts";
import type { Session } from "../session.ts";
import { openPublisher, type Publisher, replay } from "../state/job.ts";
import { readLive } from "../state/live.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { watermarksFor } from "../state/watermark.ts";
import { configChange, requireLayout } from "./apply-config.ts";
import { createMissingKeys } from "./first-keys.ts";

/** Where a first version waits for keys that are held elsewhere, since there is no repository to park it in yet. */
const FIRST_CHANGE = "first-version.json";

/** Publishes version 1, unless the store has a repository. Overwrites nothing, and finishes an init that was killed. */
export async function startRepository(
  session: Session,
  input: Input<"init">,
  signedChange?: string,
): Promise<InitResult> {
  const layout = requireLayout(session);
  const publisher = await openPublisher(session);
  const { store, keyring } = publisher;
  const pin = session.settings.trust?.root;
  const pinFile = typeof pin === "string" && !isInline(pin) ? pin : undefined;
  const pinned = !pinFile || existsSync(pinFile);
  const changeFile = signedChange ?? join(dirname(session.configFile), FIRST_CHANGE);
  const created: string[] = [];

  const result = await replay(publisher, async () => {
    const existing = await existingRoot(publisher, layout, pinned);
    if (existing && input.key_type) requireKeyType(existing.signed, input.key_type, store.location);
    if (existing) return { root: existing, written: undefined };
    if (pinned) {
      const advice = "correct the store setting, or move that root file away to start a new repository";
      throw new TufsealError(
        "refused",
        `${pinFile ?? "trust"} pins a repository, but ${store.location} holds none: ${advice}`,
      );
    }
    created.push(...(await createMissingKeys(publisher, keyRefsOf(layout), input.key_type)));
    const empty = new RoleOverlay(undefined);
    const planned = await planTrustChange(empty, await configChange(layout, empty, keyring, {}));
    return publishFirstVersion(publisher, planned, changeFile);
  });

  const rootSha256 = sha256(result.root.bytes);
  const found = result.written ? keyRefsOf(layout).filter((ref) => !created.includes(ref)) : [];
  if (result.written && layout.roles.root.keys.some((ref) => ref.startsWith("vault:"))) {
    const message =
      "The root key is in Vault, and can replace every other key. Let no CI job sign with it; an offline key is safer.";
    session.host.emit({ type: "info", message });
  }
  if (result.written?.outcome === "parked") {
    return { ...result.written, store: store.location, created: [...created, changeFile], found, rootSha256: "" };
  }
  if (pinFile && !pinned && (await createFile(pinFile, result.root.bytes))) created.push(pinFile);
  if (result.written && !signedChange) await rm(changeFile, { force: true });
  const written = result.written ?? (await replay(publisher, () => setUpWatermarks(publisher)));
  if (layout.historyKey) await tryToAppend(publisher, { unlessSigned: true });
  return { ...written, store: store.location, created, found, rootSha256 };
}

/** For a repository that exists: it may have been started without a watermark, or by an init that was killed. */
async function setUpWatermarks(publisher: Publisher): Promise<WriteResult> {
  const live = await readLive(publisher);
  for (const watermark of (await watermarksFor(publisher, live.root.signed)).own) await watermark.setUp();
  return unchanged(publisher, live);
}

/** The command that made the repository may be run again. */
function requireKeyType({ keys }: Root, type: KeyType, store: string): void {
  if (Object.values(keys).some((key) => fingerprint(key) && keyTypeOf(key) === type)) return;
  const why = `${store} holds a repository already, which keeps its keys`;
  throw new TufsealError("usage", `key_type (--key-type) has no effect, since ${why}. Leave it out`);
}

export async function createFile(file: string, content: string | Buffer): Promise<boolean> {
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, content, { flag: "wx", flush: true });
    return true;
  } catch (error) {
    if (systemCode(error) === "EEXIST") return false;
    await rm(file, { force: true }).catch(() => {});
    throw new TufsealError("store", `cannot write ${file}: ${messageOf(error)}`);
  }
}
