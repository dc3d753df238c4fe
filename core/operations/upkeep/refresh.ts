import { mendDownloads } from "../../commit/downloads.ts";
import { recordedRule, ruleAfter } from "../../downloads/rule.ts";
import { TufsealError } from "../../errors.ts";
import { storeConfirmsClock } from "../../gate/usable/clock.ts";
import { appendQuietly, appendToLog, tryToAppend } from "../../history/append.ts";
import { revivedBy } from "../../history/revived.ts";
import { shortId } from "../../metadata/signatures.ts";
import { describeProposals, lostChanges } from "../../pending/describe.ts";
import type { ValidProposal } from "../../pending/judge.ts";
import { PendingQueues } from "../../pending/pending-queues.ts";
import { isValid } from "../../pending/review.ts";
import { publish } from "../../publish/publish.ts";
import { breaksOf } from "../../report/log.ts";
import type { LogEntry, Proposal, RefreshResult, WriteResult } from "../../results.ts";
import { nameKeys, refsOf } from "../../roles/key-names.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { readGraph } from "../../state/graph.ts";
import { openPublisher, type Publisher, replay } from "../../state/job.ts";
import { readLive } from "../../state/live.ts";
import { nearPagesLimit } from "../../state/pages-size.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import type { Repository } from "../../trust/repository.ts";
import { overdueChanges } from "../../upkeep/overdue.ts";
import { Renewal } from "../../upkeep/renewal.ts";

/** Countersigns what is ready, then renews what is due. */
export async function refresh(session: Session, input: Input<"refresh">): Promise<RefreshResult> {
  const publisher = await openPublisher(session);
  if (input.deep && !session.settings.cosign_key) await requireDownloads(publisher);
  Object.assign(session.registryWork, { role: "targets", deep: input.deep, keyIsOptional: true });
  const renewal = new Renewal(publisher, input);
  const renew = (onlineOnly = false): Promise<WriteResult> =>
    publish(publisher, (basis) => renewal.plan(basis, onlineOnly));
  const failures: unknown[] = [];
  // Whatever is wrong in pending/ or with one role, the rest is renewed and parked before the job fails.
  const goOn = (error: unknown): undefined => {
    if (!publisher.tag) throw failures[0] ?? error;
    failures.push(error);
  };
  publisher.trustsClock = input.trust_clock;
  const ready = await countersignReady(publisher).catch(goOn);
  const { results = [], countersigned = [], stillWaiting = [], lost = [], found } = ready ?? {};
  const renewed = await renew().catch(goOn);
  const problems = [...renewal.report(), ...lost, ...results.flatMap((result) => result.problems ?? [])];
  if (renewed) results.push(renewed);
  else await renew(true).catch(goOn);
  // A change that a trusted key has parked renews its roles as well, and a second one would only go stale.
  const vouched = stillWaiting.filter(({ endorsed, missing }) => endorsed && !missing);
  const renewing = new Set(vouched.flatMap(({ documents }) => [...documents.keys()]));
  for (const [owner, due] of renewal.toPark) {
    if (due.every((role) => renewing.has(role))) continue;
    const parked = await publish(publisher, (basis) => renewal.proposal(basis, owner)).catch(goOn);
    if (parked) results.push(parked);
  }
  // A renewal that found nothing to do has mended them already.
  if (recordedRule(found) && (input.deep || renewed?.outcome !== "unchanged"))
    await replay(publisher, async () => mendDownloads(publisher, await readLive(publisher), input.deep)).catch(goOn);
  if (failures.length > 0) {
    if (found) await appendQuietly(publisher);
    for (const message of problems) session.host.emit({ type: "warning", message });
    throw failures[0];
  }
  // After the renewal, which no fault in the log may hold up.
  const isRootNew = results.some(({ roles }) => roles.some(({ role }) => role === "root"));
  const root = isRootNew ? undefined : found?.root.signed;
  // Once a return is logged, `log --verify` passes again, so nobody may miss it here.
  const onLogged = (entries: readonly LogEntry[]): void => {
    const breaks = entries.flatMap((one) => (one.gap || one.returned !== undefined ? breaksOf(one) : []));
    const messages = [...breaks.map((words) => `the log records that ${words}`), revivedBy(entries) ?? []];
    for (const message of messages.flat()) session.host.emit({ type: "warning", message });
  };
  const logged = await (input.restart_log ? restartLog(publisher) : tryToAppend(publisher, { root, onLogged }));
  if (found && publisher.store.paths) {
    const graph = await readGraph(new RoleOverlay(found), { bins: true });
    const size = await nearPagesLimit(found, graph, input.url?.[0] ?? session.url);
    if (size?.fails) problems.push(size.message);
    else if (size) session.host.emit({ type: "warning", message: size.message });
  }
  // Last, so that a slow server cannot hold up a renewal, and against what the store held before it.
  if (input.url && found) {
    const { checkMirrors, mirrorProblems } = await import("../../upkeep/mirrors/check.ts");
    const how = { url: input.url, url_lag: input.url_lag, awaitsFirstCopy: true };
    problems.push(...mirrorProblems(session, await checkMirrors(session, found, how)));
  }
  const outcome = (["published", "parked"] as const).find((one) => results.some((result) => result.outcome === one));
  const roles = new Map(results.flatMap((result) => result.roles).map((one) => [one.role, one]));
  const { state } = results.at(-1) as WriteResult;
  const pending = results.flatMap((result) => result.pending);
  return {
    outcome: outcome ?? "unchanged",
    roles: [...roles.values()],
    pending,
    state,
    countersigned,
    ...(logged !== undefined && { logged }),
    problems,
  };
}

async function restartLog(publisher: Publisher): Promise<number> {
  const logged = await appendToLog(publisher, { restart: true });
  if (logged !== undefined) return logged;
  throw new TufsealError(
    "key",
    "restart_log (--restart-log) needs a log, its history key at hand, and a store that is no clone",
  );
}

/** Only the repository knows whether it has downloads. */
async function requireDownloads(publisher: Publisher): Promise<void> {
  if (ruleAfter(publisher.session.settings, await replay(publisher, () => readLive(publisher)))) return;
  throw new TufsealError("usage", "deep (--deep) has no effect without cosign_key or downloads. Leave it out");
}

async function countersignReady(publisher: Publisher) {
  const { host, keyring, session } = publisher;
  const results: WriteResult[] = [];
  const countersigned: string[] = [];
  let waiting: Proposal[] = [];
  let stillWaiting: ValidProposal[] = [];
  let lost: string[] = [];
  let found: Repository | undefined;
  for (let more = true; more; ) {
    more = await replay(publisher, async () => {
      const live = await readLive(publisher);
      found ??= live;
      publisher.trustsClock ||= await storeConfirmsClock(publisher, live);
      const queues = await PendingQueues.open(publisher, live);
      const ready = await queues.publishable();
      // A file that is denied may hold a release or a revocation, which its team believes will be published.
      const denied = queues.reviewed.flatMap((one) => (!isValid(one) && one.denied ? one.problem : []));
      lost = [...lostChanges(queues.reviewed), ...denied, ...queues.heldBack.values()];
      stillWaiting = queues.valid.filter((one) => !ready.includes(one));
      lost.push(...overdueChanges(stillWaiting, host.now()));
      const owners = stillWaiting.flatMap(({ roles }) => roles.map(({ owner }) => owner));
      await nameKeys(session, keyring, refsOf(session, owners));
      waiting = describeProposals(
        queues.reviewed.filter((one) => !ready.some(({ digest }) => digest === one.digest)),
        keyring,
      );
      if (ready.length === 0) return false;
      await host.beforeWrite?.({ outcome: "published", targets: [] });
      results.push(await queues.countersign(ready));
      countersigned.push(...ready.map(({ digest }) => digest));
      for (const { changesTrust, documents, queue } of ready) {
        if (!changesTrust || documents.has("root") || documents.has("targets")) continue;
        const message = `role ${queue} has changed the roles below it, or was signed again with witness: check that with "tufseal plan"`;
        host.emit({ type: "warning", message });
      }
      // A change of trust may have made others stale, which the next round reports.
      return waiting.length > 0;
    });
  }
  for (const { digest, role, state, reason } of waiting) {
    const type = state === "stale" || state === "invalid" ? "warning" : "info";
    host.emit({ type, message: `the change ${shortId(digest)} to role ${role} is ${state}: ${reason}` });
  }
  return { results, countersigned, stillWaiting, lost, found };
}
