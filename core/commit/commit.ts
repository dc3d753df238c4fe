import { recordedRule, ruleAfter } from "../downloads/rule.ts";
import { expiredOnTheWay, expiryProblem } from "../gate/usable/expired.ts";
import { checkSize } from "../gate/usable/size.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { rootAuthority } from "../metadata/signatures.ts";
import type { WriteResult } from "../results.ts";
import { copyKinds, isForeign } from "../state/aliases.ts";
import { finish, type Publisher, Superseded } from "../state/job.ts";
import { writeRoot } from "../state/roots.ts";
import { stateOf, watermarksFor } from "../state/watermark.ts";
import { parseLocation } from "../stores/location.ts";
import type { Repository } from "../trust/repository.ts";
import { restorePlainNames, settleAliases, storeAliases } from "./aliases.ts";
import { landedUnseen } from "./lost-reply.ts";
import { isOvertaken, markLive, markPublished } from "./marks.ts";
import { signSnapshot, signTimestamp } from "./online-roles.ts";
import { createFiles, stepOver } from "./role-files.ts";
import type { SignedChange } from "./signed-change.ts";
import { copyToConsistentNames, copyUnversioned } from "./unversioned-names.ts";

// Most repositories have no downloads, and do not load this.
const loadDownloads = () => import("./downloads.ts");

export interface CommitOptions {
  /** For the store's history. */
  message: string;
  /** Tidying that follows the swap, in the same commit where the store has commits. */
  afterSwap?(): Promise<void>;
}

/** Publishes a change. The swap of the timestamp is the only commit point. */
export async function commit(
  publisher: Publisher,
  change: SignedChange,
  { message, afterSwap }: CommitOptions,
): Promise<WriteResult> {
  const { host, session } = publisher;
  const { roles, online } = change;
  // For a recovery, that is the state that it returns to.
  const { live } = change.after;
  const newRoot = roles.find(({ role }) => role === "root")?.document as Document<Root> | undefined;
  const root = (newRoot ?? live?.root) as Document<Root>;
  const takenIn = change.signedElsewhere.flatMap(({ added }) => added.map(({ name }) => name));
  const problems = await expiredOnTheWay(change.after, takenIn, publisher.host.now());
  const downloads = ruleAfter(session.settings, live);
  const watermarks = await watermarksFor(publisher, root.signed, live);
  // A recovery goes back on purpose, and has judged the marks itself.
  const follows = online.stamp?.recovered ? undefined : live;
  if (follows) await markLive(publisher, watermarks, follows);
  if (live && !live.root.signed.consistent_snapshot) await copyToConsistentNames(publisher, live);
  const kinds = await copyKinds(publisher, live);
  const aliases = await storeAliases(publisher, change, kinds);
  // An empty list keeps the next job from looking again.
  const copies = kinds.wanted.length + kinds.had.length > 0 || (live && isForeign(live)) ? kinds.wanted : undefined;
  const signing = { publisher, live, root, online, copies, downloads, watermarks: watermarks.names };
  const keep = roles.length === 0 && !online.renewSnapshot && !online.lifetimes?.snapshot;
  const snapshot = (keep && live?.snapshot) || (await signSnapshot(signing, roles));
  checkSize("snapshot", snapshot);
  const timestamp = await signTimestamp(signing, snapshot);

  const versioned = [...roles, ...(snapshot === live?.snapshot ? [] : [{ role: "snapshot", document: snapshot }])];
  const [taken, overtaken] = await Promise.all([
    createFiles(publisher, versioned),
    follows && isOvertaken(publisher, watermarks, follows),
  ]);
  const swap = async (): Promise<boolean> =>
    (await publisher.store.swap(TIMESTAMP_PATH, timestamp.bytes, publisher.tag)) ||
    // Doing a renewal or a new root twice is harmless. Doing a release twice could undo its revocation.
    (roles.length > 0 && !newRoot && landedUnseen(publisher, snapshot));
  if (taken.length > 0 || overtaken || !(await swap())) {
    await stepOver(publisher, versioned, taken);
    await restorePlainNames(publisher, aliases);
    throw new Superseded();
  }
  const state = stateOf(timestamp);
  const report = (): void => host.published?.({ change: message, state });
  // A git store's writes take effect together, with its commit.
  const isLive = parseLocation(session.settings.store as string, host.cwd, "store").kind !== "git";
  if (isLive) report();
  for (const { before, after } of change.effect.targets)
    publisher.session.registryWork.changed.push(...[before, after].flatMap((side) => side ?? []));
  if (newRoot) await writeRoot(publisher, newRoot);
  if (copies?.includes("unversioned")) await copyUnversioned(publisher, live, versioned);
  const [settled] = await Promise.allSettled([settleAliases(publisher, change, kinds, aliases)]);
  await afterSwap?.();
  if (downloads) await (await loadDownloads()).followChange(publisher, change, downloads, timestamp.bytes);
  await finish(publisher, message);
  if (!isLive) report();
  const [marked] = await Promise.allSettled([
    markPublished(publisher, watermarks, { root, timestamp, snapshot }, roles),
  ]);
  for (const step of [settled, marked]) {
    if (step.status === "fulfilled" || step.reason instanceof Superseded) continue;
    // The change stands, so this failure must not be taken for a lost race and replayed.
    publisher.tag = undefined;
    throw step.reason;
  }

  const published = [...versioned, { role: "timestamp", document: timestamp }];
  return {
    outcome: "published",
    roles: published.map(({ role, document }) => ({ role, version: document.signed.version })),
    pending: [],
    state,
    ...(problems.length > 0 && { problems }),
  };
}

/** Raises the watermark and mends the downloads, since this may be the retry of a job that died after its swap. */
export async function unchanged(publisher: Publisher, live: Repository): Promise<WriteResult> {
  if (await publisher.keyring.holdsAny("timestamp", rootAuthority(live.root.signed, "timestamp")))
    await markLive(publisher, await watermarksFor(publisher, live.root.signed, live), live);
  if (recordedRule(live)) await (await loadDownloads()).mendDownloads(publisher, live);
  const problems = [live.root, live.timestamp, live.snapshot].flatMap(({ signed }) => {
    return expiryProblem(signed._type, signed, publisher.host.now());
  });
  const state = stateOf(live.timestamp);
  return { outcome: "unchanged", roles: [], pending: [], state, ...(problems.length > 0 && { problems }) };
}
