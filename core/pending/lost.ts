import { hasCode } from "../errors.ts";
import type { EntryChange, Revision } from "../gate/effect.ts";
import { entryChanges } from "../gate/effect.ts";
import { objectionsTo } from "../gate/withdrawn.ts";
import { LIMITS } from "../limits.ts";
import { canonical, sameJson } from "../metadata/canonical.ts";
import type { Document, Root, TargetEntry, Targets } from "../metadata/documents.ts";
import { digestOf, parseDocument } from "../metadata/envelope.ts";
import { extensionOf, type VersionRef } from "../metadata/extension.ts";
import { rolePath } from "../metadata/file-names.ts";
import { lifetimeOf } from "../metadata/lifetime.ts";
import { membershipsOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { corrects } from "../releases/former-reasons.ts";
import { isRevocation, removalsOfName, shortHash } from "../releases/removals.ts";
import { isNamedRelease, type Removal, removalsOf } from "../releases/stored.ts";
import { differences } from "../roles/differences/index.ts";
import { readGraph } from "../state/graph.ts";
import { signersIn } from "../state/required-signers.ts";
import { isRoleFault, type Lookup, type RoleOverlay } from "../state/role-overlay.ts";
import type { Parked } from "./proposal.ts";

type Waiting = (sha256: string) => Document<Root | Targets> | undefined;

/** Whether a stale proposal had all its signatures, and what it would have done has not been done since. */
export async function isLostChange(live: RoleOverlay, copies: readonly Parked[], waiting: Waiting): Promise<boolean> {
  const graph = await readGraph(live);
  // Signatures are counted and not checked, since the keys that made them may no longer be listed anywhere.
  const signed = copies.find(({ documents }) => {
    return [...documents].every(([role, { signed, signatures }]) => {
      const listed = signersIn(graph, role, live.root?.signed, undefined)?.requirements[0]?.authority.threshold;
      return signatures.length >= (extensionOf(signed).intent?.threshold ?? listed ?? 1);
    });
  });
  if (!signed) return false;
  try {
    return !(await isRedone(live, signed, waiting));
  } catch (error) {
    if (hasCode(error, "store") && !isRoleFault(error)) throw error;
    return true;
  }
}

async function isRedone(live: RoleOverlay, { documents }: Parked, waiting: Waiting): Promise<boolean> {
  const wanted: Revision[] = [];
  const remaining: Revision[] = [];
  for (const [role, { signed: after }] of documents) {
    const { previous, online } = extensionOf(after);
    const before = previous && (waiting(previous.sha256) ?? (await storedVersion(live, role, previous)))?.signed;
    if (previous && !before) return false;
    for (const top of ["snapshot", "timestamp"] as const) {
      if (online?.[top] && live.live && online[top] !== lifetimeOf(live.live[top].signed)) return false;
    }
    wanted.push({ role, owner: role, before, after });
    remaining.push({ role, owner: role, before: (await live.latest(role))?.signed, after });
  }
  const linesOf = (revisions: Revision[]): string[] => {
    // A setting counts by its new value alone, since the old one may be another by now.
    return differences(revisions).flatMap(({ role, action, subject, detail }) =>
      subject === "target" ? [] : `${role} ${action === "remove"} ${subject} ${detail.replace(/ .* → /, " ")}`,
    );
  };
  const open = new Set(linesOf(remaining));
  if (linesOf(wanted).some((line) => open.has(line))) return false;

  const changes = wanted.flatMap(entryChanges);
  if (!(await isRecorded(live, wanted, remaining, changes.length === 0))) return false;
  // What a change restores was withdrawn before it, and not since.
  const restored = wanted.flatMap(({ before, after }) =>
    before?._type === "targets" && extensionOf(after).intent?.restore ? removalsOf(before) : [],
  );
  const put = new Set(changes.flatMap(({ name, after }) => (after ? [name] : [])));
  for (const change of changes) {
    const { role, name, before, after } = change;
    if (!after && put.has(name)) continue;
    const lookup = await live.lookUp(name);
    if (
      !(after
        ? holds(lookup, name, before, after, restored)
        : isGone(lookup, change, documents.get(role)?.signed as Targets))
    )
      return false;
  }
  return true;
}

/**
 * Whether the live roles record the change's revocations. One of a release needs that even if the release has been
 * pruned since, or those who installed it are never told. So does any in a change that `onlyRecords`.
 */
async function isRecorded(live: RoleOverlay, wanted: Revision[], remaining: Revision[], onlyRecords: boolean) {
  const revocationsIn = (revisions: Revision[], side: "before" | "after"): Removal[] =>
    revisions.flatMap(({ [side]: body }) => (body?._type === "targets" ? removalsOf(body).filter(isRevocation) : []));
  const had = new Set(revocationsIn(wanted, "before").map((one) => canonical(one)));
  const standing = revocationsIn(remaining, "before");
  const releases = new Set(standing.map((one) => one.cause === "release" && one.release));
  // The name may be in another bin by now.
  const isRevoked = (release: string | undefined, records: readonly Removal[]): boolean =>
    releases.has(release) || records.some((one) => one.cause === "release" && one.release === release);
  for (const record of revocationsIn(wanted, "after").filter((one) => !had.has(canonical(one)))) {
    const { cause, key, release, sha256 } = record;
    const { visited, found } = key.endsWith("/") ? { visited: [], found: undefined } : await live.lookUp(key);
    const records = visited.flatMap(({ body }) => removalsOfName(body, key).filter(isRevocation));
    if ((key.endsWith("/") ? standing : records).some((one) => corrects(record, one))) return false;
    // A record under the name may be that of one release, while another still serves the bytes.
    const isOpen = records.length === 0 || (!!found && shortHash(found.entry) === sha256);
    if (cause === "target" ? onlyRecords && isOpen : !isRevoked(release, records)) return false;
  }
  return true;
}

/** Whether clients get none of the bytes that the name has had. The role that removes it has a record of each. */
function isGone({ found, failure }: Lookup, { name, before }: EntryChange, body: Targets): boolean {
  if (failure || !found) return !failure;
  const wasWithdrawn = removalsOfName(body, name).some(({ sha256 }) => sha256 && sha256 === shortHash(found.entry));
  return !wasWithdrawn && !sameJson(found.entry.hashes, before?.hashes);
}

/** Whether clients get what the change put under the name, or that has been withdrawn since. */
function holds(
  lookup: Lookup,
  name: string,
  before: TargetEntry | undefined,
  after: TargetEntry,
  restored: readonly Removal[],
): boolean {
  if (lookup.failure) return false;
  const current = lookup.found?.entry;
  const namesIn = (entry: TargetEntry | undefined, list = releasesAndDrafts): string[] =>
    (entry ? list(entry) : []).map((one) => one.name);
  const left = namesIn(before).filter((release) => !namesIn(after).includes(release));
  if (left.some((release) => namesIn(current).includes(release))) return false;

  const joinedIn = (list: typeof releasesAndDrafts): string[] =>
    namesIn(after, list).filter((release) => isNamedRelease(release) && !namesIn(before, list).includes(release));
  // A published release does for its draft, but a draft does not do for the release.
  const lists = [releasesAndDrafts, membershipsOf];
  const hasJoined = lists.every((list) => joinedIn(list).every((release) => namesIn(current, list).includes(release)));
  if (hasJoined && sameJson(current?.hashes, after.hashes)) return true;
  // What became of the target's earlier releases says nothing of the one that this change adds.
  const joined = lists.flatMap(joinedIn);
  const removals = [
    ...objectionsTo(lookup, name, after).map(({ removal }) => removal),
    ...lookup.visited.flatMap(({ body }) => removalsOfName(body, name).filter(({ cause }) => cause === "moved")),
  ].filter((removal) => !restored.some((one) => sameJson(one, removal)));
  return removals.some(
    ({ release = "", cause }) => (joined.length === 0 && cause !== "moved") || joined.includes(release),
  );
}

async function storedVersion({ live }: RoleOverlay, role: string, { version, sha256 }: VersionRef) {
  const file = await live?.source.read(rolePath(role, version), LIMITS.metadataBytes);
  const document = file && parseDocument(file.bytes, role === "root" ? "root" : "targets", `role ${role}`);
  return document && digestOf(document) === sha256 ? document : undefined;
}
