import { basename, resolve } from "node:path";
import { commit, unchanged } from "../../commit/commit.ts";
import { signChange } from "../../commit/signed-change.ts";
import { TufsealError } from "../../errors.ts";
import { check } from "../../gate/check.ts";
import type { Document, Root, Targets } from "../../metadata/documents.ts";
import { digestOf, parseDocument, withSignatures } from "../../metadata/envelope.ts";
import { extensionOf } from "../../metadata/extension.ts";
import { validChain } from "../../pending/choose.ts";
import { reviewOf } from "../../pending/describe.ts";
import type { ValidProposal } from "../../pending/judge.ts";
import { type OfflineChange, readOfflineChange } from "../../pending/offline-change.ts";
import { PendingQueues } from "../../pending/pending-queues.ts";
import { type Parked, parkedOf, storedWith } from "../../pending/proposal.ts";
import { publishedProposals } from "../../pending/review.ts";
import { startRepository } from "../../publish/start.ts";
import type { ApproveResult, Review } from "../../results.ts";
import { nameKeys, refsOf, rolesShownIn } from "../../roles/key-names.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { readGraph } from "../../state/graph.ts";
import { openPublisher, type Publisher, replay } from "../../state/job.ts";
import { readLive } from "../../state/live.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import type { Repository } from "../../trust/repository.ts";

type Confirm = (review: Review) => Promise<void>;

/** Brings in signatures made elsewhere: an exported change, or a role that another tool signed. */
export async function accept(session: Session, input: Input<"accept">): Promise<ApproveResult> {
  if (!input.file) throw new TufsealError("usage", "name the file to accept");
  const file = resolve(session.host.cwd, input.file);
  const content = await readOfflineChange(file);
  if (typeof content !== "string" && input.role)
    throw new TufsealError(
      "usage",
      "role (--role) has no effect on an exported change, which names its roles. Leave it out",
    );
  if (typeof content !== "string" && Object.keys(content.files).length === 0) {
    const { outcome, roles, pending, state } = await startRepository(session, {}, file);
    return { outcome, roles, pending, state, digests: content.proposals.map(({ digest }) => digest) };
  }
  const publisher = await openPublisher(session);
  const confirm = confirmation(session.host, input.yes);
  return replay(publisher, async () => {
    const live = await readLive(publisher);
    if (typeof content !== "string") return acceptChange(publisher, live, content, confirm);
    const role = input.role ?? /^(?:\d+\.)?(.+?)(?:\.json)?$/.exec(basename(file))?.[1] ?? "";
    return acceptRole(publisher, live, { role, text: content, file }, confirm);
  });
}

async function acceptChange(
  publisher: Publisher,
  live: Repository,
  offline: OfflineChange,
  confirm: Confirm,
): Promise<ApproveResult> {
  const digests = offline.proposals.slice(-1).map(({ digest }) => digest);
  if (digests.every((digest) => publishedProposals(live).has(digest))) return acceptedBefore(publisher, live, digests);
  const queues = await PendingQueues.open(publisher, live);
  const chain = await validChain(new RoleOverlay(live), offline, publisher.host.now());
  await nameKeys(publisher.session, publisher.keyring, refsOf(publisher.session, rolesShownIn(chain)));
  await confirm(reviewOf("Accept", chain, publisher.keyring));
  for (const proposal of chain) {
    queues.put(
      proposal.queues,
      merged(
        proposal,
        queues.valid.find(({ digest }) => digest === proposal.digest),
      ),
    );
  }
  await queues.review();
  return { ...(await queues.settle(chain, "Accept signatures")), digests };
}

/** Signers may each have worked on their own copy. Both hold valid signatures only. */
function merged(incoming: ValidProposal, waiting: ValidProposal | undefined): Parked {
  // The file may hold another variant than the one that fits now.
  const same = waiting && parkedOf(waiting.roles).digest === parkedOf(incoming.roles).digest ? waiting : undefined;
  return storedWith(
    same ?? incoming,
    incoming.roles.map(({ role, document }) => {
      return { role, document: withSignatures(same?.documents.get(role) ?? document, document.signatures) };
    }),
  );
}

async function acceptRole(
  publisher: Publisher,
  live: Repository,
  { role, text, file }: { role: string; text: string; file: string },
  confirm: Confirm,
): Promise<ApproveResult> {
  const overlay = new RoleOverlay(live);
  const graph = await readGraph(overlay);
  if (role !== "root" && !graph.has(role)) {
    throw new TufsealError(
      "not-found",
      `the repository has no role "${role}": say which role ${file} holds with --role`,
    );
  }
  const document = parseDocument(Buffer.from(text), role === "root" ? "root" : "targets", file) as Document<
    Root | Targets
  >;
  const digests = [digestOf(document)];
  const current = await overlay.latest(role);
  if (current && digestOf(current) === digests[0]) return acceptedBefore(publisher, live, digests);
  const signedAs = extensionOf(document.signed).role ?? role;
  if (signedAs !== role) throw new TufsealError("refused", `${file} was signed as role ${signedAs}, not ${role}`);

  const documents = new Map([[role, document]]);
  const checked = await check(publisher, overlay, { candidates: [{ origin: "file", documents }] });
  const shown = checked.signedElsewhere.map((one) => ({ ...one, digest: digestOf(document), endorsed: true }));
  const signed = await signChange(publisher, checked);
  await nameKeys(publisher.session, publisher.keyring, refsOf(publisher.session, rolesShownIn(shown)));
  await confirm(reviewOf(`Accept ${file}`, shown, publisher.keyring));
  return { ...(await commit(publisher, signed, { message: `Accept role ${role}` })), digests };
}

async function acceptedBefore(publisher: Publisher, live: Repository, digests: string[]): Promise<ApproveResult> {
  publisher.session.registryWork.role = "targets";
  return { ...(await unchanged(publisher, live)), digests };
}
