import { resolve } from "node:path";
import { unchanged } from "../../commit/commit.ts";
import { canAddSignature } from "../../commit/signing.ts";
import { TufsealError } from "../../errors.ts";
import { borrowedKeys } from "../../gate/borrowed-keys.ts";
import { shortId } from "../../metadata/signatures.ts";
import {
  DIGEST_DIGITS,
  expectedDigest,
  holdsKey,
  matching,
  noKeyFor,
  noSuchProposal,
  refuseUnreviewed,
  voidProposalError,
  withAncestors,
} from "../../pending/choose.ts";
import { describeProposals, reviewOf } from "../../pending/describe.ts";
import type { ValidProposal } from "../../pending/judge.ts";
import { offlineChangeOf, writeOfflineChange } from "../../pending/offline-change.ts";
import { PendingQueues } from "../../pending/pending-queues.ts";
import { isSigned, isValid, publishedProposals } from "../../pending/review.ts";
import { approveFile } from "../../pending/sign-offline.ts";
import { refuseOwnFile } from "../../request/own-paths.ts";
import type { ApproveResult } from "../../results.ts";
import { nameKeys, refsOf, rolesShownIn } from "../../roles/key-names.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { openPublisher, type Publisher, replay } from "../../state/job.ts";
import type { Keyring } from "../../state/keyring.ts";
import { readLive } from "../../state/live.ts";
import type { Repository } from "../../trust/repository.ts";

export async function approve(session: Session, input: Input<"approve">): Promise<ApproveResult> {
  const { role, file, yes } = input;
  const expect = expectedDigest(input.expect, DIGEST_DIGITS.approve);
  if (file && input.export) throw new TufsealError("usage", "give export or file, not both");
  if (file) return approveFile(session, resolve(session.host.cwd, file), { ...input, expect });

  if (input.export) await refuseOwnFile(session, resolve(session.host.cwd, input.export));

  const publisher = await openPublisher(session);
  const { host, keyring } = publisher;
  // A digest says that the change was reviewed.
  const confirm = confirmation(host, yes || expect !== undefined);
  return replay(publisher, async () => {
    const live = await readLive(publisher);
    const done = expect && [...publishedProposals(live)].find((digest) => digest.startsWith(expect));
    if (done && !input.export) return nothingToDo(publisher, live, [done], role);
    const queues = await PendingQueues.open(publisher, live);
    const found = matching(live, queues.reviewed, role, expect);
    const valid = found.filter(isValid);
    if (expect && valid.length === 0) throw found[0] ? voidProposalError(found[0]) : noSuchProposal(expect);
    for (const proposal of found) {
      if (proposal.state === "stale" || proposal.state === "invalid")
        host.emit({ type: "warning", message: voidProposalError(proposal).message });
    }
    const name = () => nameKeys(session, keyring, refsOf(session, rolesShownIn(valid)));
    if (input.export) {
      await name();
      return exportChange(live, keyring, valid, resolve(host.cwd, input.export));
    }

    const chosen = await signable(publisher, live, valid, yes === true && !expect);
    if (chosen.length === 0) return nothingToDo(publisher, live, [], role);
    if (expect && !input.with_earlier) refuseUnreviewed(keyring, chosen);
    const chain = withAncestors(queues.valid, chosen);
    await name();
    await confirm(reviewOf("Approve", chain, keyring));
    await queues.sign(chain);
    return { ...(await queues.settle(chain, "Approve")), digests: chosen.map(({ digest }) => digest) };
  });
}

async function nothingToDo(
  publisher: Publisher,
  live: Repository,
  digests: string[],
  role = "targets",
): Promise<ApproveResult> {
  publisher.session.registryWork.role = role;
  await publisher.host.beforeWrite?.({ outcome: "unchanged", targets: [] });
  return { ...(await unchanged(publisher, live)), digests };
}

/** The proposals that this job has a part in. `unseen` means that nobody has looked at them. */
async function signable(
  { keyring, host }: Publisher,
  live: Repository,
  proposals: readonly ValidProposal[],
  unseen: boolean,
): Promise<ValidProposal[]> {
  await keyring.open(...new Set(proposals.flatMap(({ roles }) => roles.map(({ owner }) => owner))));
  const mine = proposals.filter((proposal) => isSigned(proposal) || holdsKey(keyring, proposal));
  const [first] = proposals;
  if (first && mine.length === 0) throw noKeyFor(keyring, first);
  const doubts = unseen ? await doubtsOf(live, keyring, mine) : new Map<ValidProposal, string>();
  for (const [{ digest }, doubt] of doubts) {
    const message = `${doubt}: review it ("tufseal pending"), then approve it with --expect ${digest}`;
    if (doubts.size === mine.length) throw new TufsealError("refused", message);
    host.emit({ type: "warning", message });
  }
  return mine.filter((proposal) => !doubts.has(proposal));
}

/** For each proposal that no key should sign unread, why. */
async function doubtsOf(
  live: Repository,
  keyring: Keyring,
  proposals: readonly ValidProposal[],
): Promise<Map<ValidProposal, string>> {
  const links = proposals.flatMap((one) => [...one.ancestors, one]).filter(({ changesTrust }) => !changesTrust);
  const borrowed = await borrowedKeys(
    live,
    keyring,
    [...new Set(links)].flatMap(({ roles }) => roles),
  );
  const doubtOf = ({ digest, endorsed, changesTrust, documents, roles }: ValidProposal): string | undefined => {
    const change = `the change ${shortId(digest)}`;
    if (!canAddSignature(keyring, roles)) return undefined;
    if (!endorsed) return `no trusted key has signed ${change}, so anyone who can write the store may have made it`;
    if (documents.has("root") || documents.has("targets")) return undefined;
    if (changesTrust) return `${change} alters which keys may sign below a team's role`;
    const [why] = roles.flatMap(({ role }) => borrowed.get(role) ?? []);
    return why && `${change} is to a role that this job must not sign without a review, as ${why}`;
  };
  return new Map(
    proposals.flatMap((proposal) => {
      const doubt = [...proposal.ancestors, proposal].map(doubtOf).find(Boolean);
      return doubt ? [[proposal, doubt] as const] : [];
    }),
  );
}

async function exportChange(
  live: Repository,
  keyring: Keyring,
  proposals: readonly ValidProposal[],
  file: string,
): Promise<ApproveResult> {
  const heads = proposals.filter((one) => !proposals.some(({ ancestors }) => ancestors.includes(one)));
  const [head] = heads;
  if (!head) throw new TufsealError("not-found", `no change waits for signatures: "tufseal pending" lists any others`);
  if (heads.length > 1) {
    const listed = heads.map(({ digest, queue }) => `${digest} (${queue})`).join(", ");
    throw new TufsealError("refused", `several changes are pending: choose one with --expect: ${listed}`);
  }
  writeOfflineChange(file, await offlineChangeOf(live, head));
  return { outcome: "exported", roles: [], pending: describeProposals([head], keyring), digests: [head.digest], file };
}
