// Vault remembers the newest timestamp, so that no job signs on top of a store that was rolled back. Each timestamp key
// in Vault has a mark of its own, unless `vault.watermark` names one.
import { hasCode, TufsealError } from "../errors.ts";
import type { Mark, Watermark } from "../keys/signer.ts";
import { defaultWatermark, transitName } from "../keys/vault/watermark-path.ts";
import type { Document, Root, Timestamp } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { rootAuthority } from "../metadata/signatures.ts";
import type { State } from "../results.ts";
import type { RepositoryState } from "../trust/history.ts";
import { type Publisher, Superseded } from "./job.ts";

export interface Watermarks {
  /** Those of the keys with which this job signs the timestamp. It must raise them. */
  own: Watermark[];
  /** Those of the keys that signed before. It must read them, and raises them where it may. */
  inherited: Watermark[];
  /** For the timestamp to name, so that a job with another key finds these marks. */
  names: string[] | undefined;
}

export function stateOf(timestamp: Document<Timestamp>): State {
  return { version: timestamp.signed.version, digest: digestOf(timestamp) };
}

/** The marks for a timestamp under `root` that follows `before`. */
export async function watermarksFor(
  publisher: Publisher,
  root: Root,
  before?: Partial<RepositoryState>,
): Promise<Watermarks> {
  const { provider } = publisher.keyring;
  const setting = publisher.session.settings.vault?.watermark;
  if (setting === false) return { own: [], inherited: [], names: undefined };
  if (typeof setting === "string") return { own: [await provider.watermark(setting)], inherited: [], names: undefined };
  if (!(await publisher.keyring.holdsAny("timestamp", rootAuthority(root, "timestamp"))))
    return { own: [], inherited: [], names: undefined };
  const names = vaultKeysAtHand(publisher, root);
  const earlier = [
    ...(before?.root ? vaultKeysAtHand(publisher, before.root.signed) : []),
    ...((before?.timestamp && extensionOf(before.timestamp.signed).watermarks) ?? []),
  ].filter((name) => !names.includes(name));
  const open = (keys: string[]) => Promise.all(keys.map((name) => provider.watermark(defaultWatermark(name))));
  const [own, inherited] = await Promise.all([open(names), open([...new Set(earlier)])]);
  // A key file that stands in for a Vault which is lost must not need that Vault.
  const hasVault = own.length > 0 || (await inherited[0]?.hasVault());
  return { own, inherited: hasVault ? inherited : [], names: names.length > 0 ? names : undefined };
}

function vaultKeysAtHand({ keyring, session }: Publisher, root: Root): string[] {
  const keys = [...rootAuthority(root, "timestamp").keys.values()];
  const refs = new Set(keys.flatMap((key) => (keyring.signerFor(key) && keyring.refOf(key)) ?? []));
  return [...refs].filter((ref) => ref.startsWith("vault:")).map((ref) => transitName(ref, session.settings.vault));
}

export const allOf = ({ own, inherited }: Watermarks): Watermark[] => [...own, ...inherited];

/** A mark that is already as high stays as it is. */
export async function raiseWatermarks(
  { store }: Publisher,
  { own, inherited }: Watermarks,
  { root, timestamp, snapshot }: RepositoryState,
): Promise<void> {
  const mark: Mark = {
    ...stateOf(timestamp),
    snapshot: snapshot.signed.version,
    root: root.signed.version,
    repository: extensionOf(snapshot.signed).repository,
    store: store.location,
  };
  const unlessDenied = (error: unknown): void => {
    if (!hasCode(error, "vault")) throw error;
  };
  await Promise.all([
    ...own.map((watermark) => watermark.raise(mark)),
    ...inherited.map((watermark) => watermark.raise(mark).catch(unlessDenied)),
  ]);
}

/** A mark that names no store says nothing about its repository either. */
export function isOfAnotherRepository(mark: Mark, { snapshot }: Pick<RepositoryState, "snapshot">): boolean {
  return mark.store !== undefined && mark.repository !== extensionOf(snapshot.signed).repository;
}

/** Whether the mark's repository was destroyed, or has given way to another in the same store. */
export function isLeftOver(mark: Mark, { store }: Publisher): boolean {
  return mark.destroyed === true || mark.store === store.location;
}

export function usedByAnother({ entry, isDefault }: Watermark, { store, version }: Mark): TufsealError {
  const other = store ? `the repository at ${store}` : `a repository that reached version ${version}`;
  const problem = isDefault
    ? `the timestamp key is used by ${other}, says the watermark ${entry}. Repositories that share keys accept each other's files: name new Vault keys in the config`
    : `the watermark ${entry} belongs to ${other}: give this repository keys and a vault.watermark of its own`;
  return new TufsealError("refused", `${problem}. If that repository is gone, run "vault kv delete ${entry}"`);
}

/** Before a first version. The write also shows, while nothing is published yet, that the mark can be kept. */
export async function startWatermarks(publisher: Publisher, root: Root): Promise<void> {
  const { own } = await watermarksFor(publisher, root);
  for (const watermark of own) {
    await watermark.setUp();
    const mark = await watermark.read();
    if (mark && !isLeftOver(mark, publisher)) throw usedByAnother(watermark, mark);
  }
  await clearWatermarks(own);
}

export async function clearWatermarks(watermarks: readonly Watermark[]): Promise<void> {
  for (const watermark of watermarks) if (!(await watermark.replace(undefined))) throw new Superseded();
}
