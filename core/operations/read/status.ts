import { mapLimited } from "../../concurrency.ts";
import { downloadProblems } from "../../downloads/problems.ts";
import { TufsealError } from "../../errors.ts";
import { wrongClockProblem } from "../../gate/usable/clock.ts";
import { historyStatus } from "../../history/status.ts";
import { LIMITS } from "../../limits.ts";
import { sha256 } from "../../metadata/canonical.ts";
import { edgesOf } from "../../metadata/delegations.ts";
import { type Body, type Document, formatTime, isExpired, type Root } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { checkFormat, extensionOf } from "../../metadata/extension.ts";
import { rolePath } from "../../metadata/file-names.ts";
import { failingMargin, isFromTheFuture, lifetimeOf } from "../../metadata/lifetime.ts";
import { type Authority, checkSignatures, rootAuthority } from "../../metadata/signatures.ts";
import { describeProposals, lostChanges } from "../../pending/describe.ts";
import { openForReview, readRelatedQueues } from "../../pending/read.ts";
import { isValid, review } from "../../pending/review.ts";
import { openDrafts } from "../../publish/open-draft.ts";
import { contextOf, matcherOf } from "../../releases/members.ts";
import { wronglyServed } from "../../releases/wrongly-served.ts";
import type { RoleStatus, SignatureCheck, StatusResult } from "../../results.ts";
import { knownKeys } from "../../roles/key-names.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { missingCopies, storedTargets } from "../../state/aliases.ts";
import { dueKeys } from "../../state/due-keys.ts";
import {
  binsOf,
  claimedBy,
  type DelegationGraph,
  faultsOf,
  listedIn,
  readGraph,
  verifiedBodies,
} from "../../state/graph.ts";
import type { Keyring } from "../../state/keyring.ts";
import { describeMove, readMoveNote } from "../../state/moved.ts";
import { nearPagesLimit } from "../../state/pages-size.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { rootChain } from "../../state/roots.ts";
import { isStore } from "../../stores/store.ts";
import { checkStored, type Signed } from "../../trust/download.ts";
import { ownerOf, type Step, stepOf } from "../../trust/lookup.ts";
import { rootKeysDiffer } from "../../trust/move-pin.ts";
import { clonedPaths } from "../../trust/partial-clone.ts";
import type { Repository } from "../../trust/repository.ts";
import { checkNotRetired } from "../../trust/retirement.ts";
import { checkMirrors, mirrorProblems } from "../../upkeep/mirrors/check.ts";
import { describeUnrotated, expiringCertificates, isOverdue, overdueChanges } from "../../upkeep/overdue.ts";
import { growthWarnings } from "./growth.ts";
import { keyAges } from "./key-ages.ts";
import { recentRevocations, shipped } from "./shipped.ts";

export async function status(session: Session, input: Input<"status">): Promise<StatusResult> {
  const { deep, fail_within: within } = input;
  const repository = await openForReview(session, { fresh: true });
  const { now } = repository.trusted.policy;
  const overlay = new RoleOverlay(repository);
  const graph = await readGraph(overlay, { bins: true });
  const keyring = await knownKeys(session);
  const check = signatureChecker(keyring);
  const { root, snapshot, timestamp } = repository;
  const row = (role: "root" | "snapshot" | "timestamp", document: Document): RoleStatus => {
    return { role, depth: 0, ...standing(document, check(document, rootAuthority(root.signed, role)), now) };
  };
  const roles = [
    { ...row("root", root), previousSignatures: await againstPreviousRoot(repository, check) },
    row("timestamp", timestamp),
    row("snapshot", snapshot),
    ...tree(graph, stepOf(overlay.top), now, check),
  ];
  const roots: Document<Root>[] = [];
  const chainFaults = await failureOf(async () => roots.push(...(await rootChain(repository.source, root))));
  const problems = [...faultsOf(graph.values()), ...chainFaults, ...misdated(repository, graph, now)];
  for (const body of [root.signed, graph.get("targets")?.verified?.signed]) {
    problems.push(...(await failureOf(async () => body && checkNotRetired(body, now))));
  }
  const tops = new Map<string, Document>(Object.entries({ root, snapshot, timestamp }));
  const horizonOf = (role: string): number => {
    const body = (tops.get(role) ?? claimedBy(graph.get(role)) ?? root).signed;
    return now.getTime() + failingMargin(within ?? "0s", lifetimeOf(body)) * 1000;
  };
  const soon = within === "auto" ? "a tenth of its lifetime" : within;
  for (const { role, expires, expired } of roles) {
    if (expired) problems.push(`role ${role} expired at ${expires}: renew it with "tufseal refresh"`);
    else if (expires && Date.parse(expires) <= horizonOf(role))
      problems.push(`role ${role} expires at ${expires}, within ${soon}: renew it with "tufseal refresh"`);
  }
  // With "auto" a key has no margin, since "rotate --due" replaces it only once it is due.
  const due = dueKeys(root.signed, graph, session.layout, now.getTime() + failingMargin(within ?? "0s", 0) * 1000);
  for (const one of due) if (within || isOverdue(one, now)) problems.push(describeUnrotated(one, now));
  problems.push(...expiringCertificates(root.signed, horizonOf("root"), keyring));
  const paths = await clonedPaths(repository);
  const isHeld = matcherOf({ paths });
  const stored = deep && storedTargets(graph).filter(({ name }) => isHeld(name));
  const artifacts = stored ? await checkArtifacts(session, repository, stored, problems) : undefined;
  if (deep) problems.push(...(await missingCopies(repository, graph, isHeld)));
  problems.push(...(await downloadProblems(repository, deep, isHeld)));
  if (deep) await repository.source.checkServing?.();
  if (deep && session.settings.cosign_key)
    problems.push(...(await (await import("../../cosign/follow.ts")).registryProblems(session, repository)));
  const reviewed = await review(overlay, await readRelatedQueues(repository), now);
  const pending = describeProposals(reviewed, keyring);
  problems.push(...lostChanges(reviewed), ...overdueChanges(reviewed.filter(isValid), now));
  const [listed, bodies] = [listedIn(graph), verifiedBodies(graph)];
  for (const [role, body] of bodies) problems.push(...(await failureOf(async () => checkFormat(body, `role ${role}`))));
  const drafts = openDrafts(listed);
  problems.push(...(await wronglyServed(overlay.passingOver(), listed)));
  const size = await nearPagesLimit(repository, graph, session.url, deep);
  if (size?.fails) problems.push(size.message);
  const move = isStore(repository.source) ? await readMoveNote(repository.source) : undefined;
  if (move?.from) problems.push(describeMove(repository.source, move));
  else if (move) session.host.emit({ type: "warning", message: describeMove(repository.source, move) });
  for (const message of [...growthWarnings(graph), ...(size && !size.fails ? [size.message] : [])])
    session.host.emit({ type: "warning", message });
  const log = await historyStatus(repository, deep);
  problems.push(...log.problems);
  for (const message of log.warnings) session.host.emit({ type: "warning", message });
  const store = repository.source.location;
  const first = await repository.source.read(rolePath("root", 1), LIMITS.rootBytes);
  // Last, since it may move a git store on to a newer commit.
  const mirrors = await checkMirrors(session, repository, input);
  problems.push(...mirrorProblems(session, mirrors));
  return {
    store,
    url: session.url,
    // With a broken chain, the first root may be anyone's.
    rootSha256: first && chainFaults.length === 0 ? pinOf(first.bytes, root) : undefined,
    ...shipped(listed, contextOf(snapshot.signed, bodies, {})),
    revocations: recentRevocations(
      [...graph.values()].flatMap(({ steps, verified }) =>
        verified ? { role: ownerOf(steps[0]), body: verified.signed } : [],
      ),
    ),
    checkedAt: formatTime(now),
    roles,
    pending,
    ...(drafts.length > 0 && { drafts }),
    keyAges: keyAges(roots, graph, session.layout),
    ...(mirrors.length > 0 && { mirrors }),
    paths,
    history: log.history,
    artifacts,
    problems: [...new Set(problems)],
  };
}

/** One line for each role that a wrong clock signed, with its bins folded in. */
function misdated({ root, snapshot, timestamp }: Repository, graph: DelegationGraph, now: Date): string[] {
  const bodies = [
    ...[root, snapshot, timestamp].map(({ signed }) => [signed._type, signed] as const),
    ...[...graph.values()].flatMap(({ steps, verified }) =>
      verified ? [[ownerOf(steps[0]), verified.signed] as const] : [],
    ),
  ];
  const wrong = new Map<string, Body>(bodies.filter(([, body]) => isFromTheFuture(body, now)));
  return [...wrong].map(([role, body]) => `${wrongClockProblem(role, body)}. "tufseal refresh" mends it`);
}

type Checker = (document: Document, authority: Authority) => SignatureCheck;

function signatureChecker(keyring: Keyring): Checker {
  return (document, authority) => {
    const refs = [...authority.keys].map(([id, key]) => [id, keyring.refOf(key)]).filter(([, ref]) => ref);
    return { ...checkSignatures(document, authority), ...(refs.length > 0 && { refs: Object.fromEntries(refs) }) };
  };
}

function standing({ signed }: Document, signatures: SignatureCheck, now: Date) {
  const { version, expires } = signed;
  return { version, expires, expired: isExpired(signed, now), lifetime: lifetimeOf(signed), signatures };
}

async function againstPreviousRoot(
  { root, trusted, source }: Repository,
  check: Checker,
): Promise<SignatureCheck | undefined> {
  let previous = trusted.previousRoot;
  const named = extensionOf(root.signed).previous;
  const file = !previous && named && (await source.read(rolePath("root", named.version), LIMITS.rootBytes));
  if (file) previous = parseDocument(file.bytes, "root", "the previous root");
  if (!previous || (file && digestOf(previous) !== named.sha256)) return undefined;
  return check(root, rootAuthority(previous.signed, "root"));
}

/** The first root's hash, which consumers have from `init`, until a pin of it would trust keys that were replaced. */
function pinOf(first: Buffer, newest: Document<Root>): string {
  return sha256(rootKeysDiffer(parseDocument(first, "root", "the first root"), newest) ? newest.bytes : first);
}

/** Preorder. A role with two parents has a row under each, and its own delegations under the first. */
function tree(graph: DelegationGraph, top: Step, now: Date, check: Checker): RoleStatus[] {
  const rows: RoleStatus[] = [];
  const expanded = new Set<string>();
  const stack: [Step, number][] = [[top, 0]];
  for (let next = stack.pop(); next; next = stack.pop()) {
    const [step, depth] = next;
    const { role, edge, parent } = step;
    const document = claimedBy(graph.get(role));
    const row: RoleStatus = { role, parent: parent?.role, depth, expired: false, paths: edge.paths && [...edge.paths] };
    rows.push(row);
    if (!document) continue;
    const bins = binsOf(graph, role);
    const bodies = [document, ...bins.flatMap((bin) => claimedBy(bin) ?? [])].map(({ signed }) => signed);
    const first = bodies.reduce((a, b) => (Date.parse(b.expires) < Date.parse(a.expires) ? b : a));
    Object.assign(row, standing(document, check(document, edge.authority), now), {
      expires: first.expires,
      expired: isExpired(first, now),
      bins: bins.length || undefined,
      targets: bodies.reduce((sum, { targets }) => sum + Object.keys(targets).length, 0),
    });
    if (expanded.has(role) || !row.signatures?.met) continue;
    expanded.add(role);
    for (const child of edgesOf(document.signed).toReversed())
      if (!child.bin) stack.push([stepOf(child, step), depth + 1]);
  }
  return rows;
}

async function checkArtifacts(
  { settings }: Session,
  repository: Repository,
  stored: readonly Signed[],
  problems: string[],
): Promise<number> {
  const failures = await mapLimited(stored, settings.parallel ?? DEFAULT_PARALLEL, (target) => {
    return failureOf(() => checkStored(repository, target));
  });
  for (const failure of failures.flat()) problems.push(failure);
  return failures.filter((failure) => failure.length === 0).length;
}

async function failureOf(check: () => Promise<unknown>): Promise<string[]> {
  try {
    await check();
    return [];
  } catch (error) {
    if (error instanceof TufsealError) return [error.message];
    throw error;
  }
}
