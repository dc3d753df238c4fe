import { TufsealError } from "../../errors.ts";
import { rejectedProposals } from "../../gate/rejected.ts";
import { isExpired } from "../../metadata/documents.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { type Rejection, surelyPast } from "../../metadata/rejections.ts";
import { rootAuthority, shortId } from "../../metadata/signatures.ts";
import { DIGEST_DIGITS, expectedDigest, matching, noSuchProposal } from "../../pending/choose.ts";
import { PendingQueues } from "../../pending/pending-queues.ts";
import { publishedProposals, type Reviewed } from "../../pending/review.ts";
import type { RejectResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openPublisher, type Publisher, replay } from "../../state/job.ts";
import { readLive } from "../../state/live.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import type { Repository } from "../../trust/repository.ts";

export async function reject(session: Session, input: Input<"reject">): Promise<RejectResult> {
  const expect = expectedDigest(input.expect, DIGEST_DIGITS.reject);
  if (!expect && !input.role)
    throw new TufsealError("usage", "say what to drop: a role, or a change's digest (--expect)");
  const publisher = await openPublisher(session);
  // Fixed at the first reading, so that a replay does not drop what was parked since.
  let rejected: string[] | undefined;
  return replay(publisher, async () => {
    const live = await readLive(publisher);
    refusePublished(live, rejected ?? (expect ? [expect] : []));
    const queues = await PendingQueues.open(publisher, live);
    const found = matching(live, queues.reviewed, input.role, expect).filter(({ state }) => state !== "published");
    if (expect && !rejected && found.length === 0) {
      // A job that runs again finds its work done.
      rejected = [...rejectedProposals(live)].filter((digest) => digest.startsWith(expect));
      if (rejected.length === 0) throw noSuchProposal(expect);
    }
    const digests = rejected ?? found.map(({ digest }) => digest);
    rejected = digests;
    const chosen = found.filter(({ digest }) => digests.includes(digest));
    await queues.reject(chosen, await recordsOf(publisher, live, chosen));
    for (const { digest, ancestors } of queues.valid) {
      if (digests.includes(digest) || !ancestors.some((one) => digests.includes(one.digest))) continue;
      const message = `the change ${shortId(digest)} built on a rejected one, so it is stale: run the job that made it again`;
      session.host.emit({ type: "warning", message });
    }
    return { rejected: digests };
  });
}

/** What the snapshot is to say of the changes. Throws if one of them needs that, and the keys are not at hand. */
async function recordsOf({ keyring, host }: Publisher, live: Repository, chosen: readonly Reviewed[]) {
  const overlay = new RoleOverlay(live);
  const unexpired = chosen.flatMap(({ digest, documents }) => {
    const bodies = [...(documents ?? [])].map(([role, { signed }]) => ({ role, signed }));
    const [first] = bodies.toSorted((a, b) => Date.parse(a.signed.expires) - Date.parse(b.signed.expires));
    if (!first || isExpired(first.signed, surelyPast(live.timestamp.signed, host.now()))) return [];
    const overtaken = bodies.some(({ role, signed }) => {
      // The version that replaces a lost file names no predecessor.
      return overlay.versionOf(role) > (extensionOf(signed).previous?.version ?? signed.version - 1);
    });
    return [{ proposal: digest, expires: first.signed.expires, overtaken }];
  });
  const open = unexpired.find(({ overtaken }) => !overtaken);
  for (const role of unexpired.length > 0 ? (["snapshot", "timestamp"] as const) : []) {
    const authority = rootAuthority(live.root.signed, role);
    if (await keyring.holds(role, authority)) continue;
    // A change whose role has moved on can never be published, so it may go without a record.
    if (!open) return [];
    const why = `the change ${shortId(open.proposal)} stays rejected only if the snapshot says so`;
    throw new TufsealError(
      "key",
      `${why}, which takes the snapshot and timestamp keys, and ${keyring.noKey(role, authority).message}`,
    );
  }
  return unexpired.map(({ proposal, expires }): Rejection => ({ proposal, expires }));
}

function refusePublished(live: Repository, digests: readonly string[]): void {
  const late = [...publishedProposals(live)].find((proposal) => digests.some((digest) => proposal.startsWith(digest)));
  if (!late) return;
  const problem = `the change ${shortId(late)} has been published already`;
  throw new TufsealError("conflict", `${problem}: withdraw its targets with "tufseal revoke"`);
}
