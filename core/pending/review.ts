import { reuseRoleFile } from "../commit/role-files.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode, messageOf, TufsealError } from "../errors.ts";
import { type Inspection, inspect } from "../gate/inspect.ts";
import { refuse } from "../gate/refuse.ts";
import { rejectedProposals } from "../gate/rejected.ts";
import { missingArtifact } from "../gate/stored.ts";
import { checkDescent, checkSize } from "../gate/versions.ts";
import type { Document, Root, Targets } from "../metadata/documents.ts";
import { digestOf, withSignatures } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { checkSignatures } from "../metadata/signatures.ts";
import { differences } from "../roles/differences/index.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { DelegationGraph } from "../state/graph.ts";
import { isSatisfied, type NextRole, withValidSignatures } from "../state/required-signers.ts";
import { type Documents, documentsOf, isRoleFault, type RoleOverlay } from "../state/role-overlay.ts";
import { chainOf, type Step } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { isLostChange } from "./lost.ts";
import { inOrderOfPriority } from "./priority.ts";
import type { Parked } from "./proposal.ts";
import { queuesFor } from "./proposal.ts";
import type { Queue, Unreadable } from "./queue.ts";

/** A proposal that descends from the live roles and breaks no rule. It may still lack signatures. */
export interface ValidProposal extends Parked, Inspection {
  state: "valid";
  /** The role that users know it by: the first of `queues`. */
  queue: string;
  /** The roles under which it waits. */
  queues: string[];
  /** The waiting proposals that it builds on, oldest first. */
  ancestors: ValidProposal[];
  /** Whether a key that is trusted now vouches for the whole change. If not, anyone may have written it. */
  endorsed: boolean;
  /** Why it cannot be published as it is, although signing again would mend that. */
  missing?: string;
  /** The digest of a fully signed change to the same role, which the publisher takes first. */
  displacedBy?: string;
  /** The roles as it leaves them. */
  after: RoleOverlay;
}

/** One that will not be published, or not again. */
export interface VoidProposal {
  state: "stale" | "invalid" | "published" | "rejected";
  digest: string;
  queue: string;
  queues: string[];
  problem: string;
  /** It had all its signatures and has not been made again, so someone believes that it will be published. */
  lost?: boolean;
  /** It is only out of date, and breaks no rule, so its job can make it again. */
  outdated?: boolean;
  /** The store does not let this job read its file. */
  denied?: boolean;
  /** For a stale one. */
  documents?: Documents;
}

export type Reviewed = ValidProposal | VoidProposal;

/** One proposal as the queues hold it. Each copy has the same signed parts, and perhaps other signatures. */
interface Copies {
  entries: [Parked | Unreadable, ...(Parked | Unreadable)[]];
  queues: string[];
}

/** In an offline file, where proposals come without their queues. */
const ANY_QUEUE = "";

export function isValid(proposal: Reviewed): proposal is ValidProposal {
  return proposal.state === "valid";
}

/** Whether it is settled for good, and only lies in `pending/` because it was not cleared or was put back. */
export function isSettled({ state }: Reviewed): boolean {
  return state === "published" || state === "rejected";
}

/** Each later change asks about all that it builds on. */
const signedProposals = new WeakMap<readonly NextRole[], boolean>();

export function isSigned({ roles }: ValidProposal): boolean {
  const signed = signedProposals.get(roles) ?? roles.every((role) => isSatisfied(role, role.document));
  signedProposals.set(roles, signed);
  return signed;
}

/** Judges everything in the queues against the live roles, each after what it builds on. A bad one affects no other. */
export async function review(
  live: RoleOverlay,
  queues: readonly Pick<Queue, "role" | "entries">[],
  now: Date,
): Promise<Reviewed[]> {
  const all = new Map<string, Copies>();
  for (const { role, entries } of queues) {
    for (const entry of entries) {
      const known = all.get(entry.digest);
      all.set(entry.digest, { entries: [entry, ...(known?.entries ?? [])], queues: [...(known?.queues ?? []), role] });
    }
  }
  const versions = new Map<string | undefined, [Document<Root | Targets>, string]>();
  for (const [
    digest,
    {
      entries: [entry],
    },
  ] of all) {
    for (const document of "documents" in entry ? entry.documents.values() : [])
      versions.set(digestOf(document), [document, digest]);
  }
  const published = publishedProposals(live.live);
  const rejected = rejectedProposals(live.live);
  const reviewed = new Map<string, Reviewed>();

  const visit = async (digest: string): Promise<void> => {
    const copies = all.get(digest) as Copies;
    if (reviewed.has(digest)) return;
    const [entry] = copies.entries;
    const place = { digest, queue: copies.queues[0] as string, queues: copies.queues };
    if ("problem" in entry)
      return void reviewed.set(digest, { ...place, state: "invalid", problem: entry.problem, denied: entry.denied });
    if (published.has(digest))
      return void reviewed.set(digest, { ...place, state: "published", problem: "it has been published" });
    if (rejected.has(digest))
      return void reviewed.set(digest, { ...place, state: "rejected", problem: "it has been rejected" });

    const parents = [...entry.documents.values()].flatMap(
      ({ signed }) => versions.get(extensionOf(signed).previous?.sha256)?.[1] ?? [],
    );
    for (const parent of parents) await visit(parent);
    const valid = [...reviewed.values()].filter(isValid);
    const lineage = new Set(
      valid.filter((one) => parents.includes(one.digest)).flatMap((one) => [one, ...one.ancestors]),
    );
    try {
      reviewed.set(
        digest,
        await judge(
          live,
          copies,
          valid.filter((one) => lineage.has(one)),
          now,
        ),
      );
    } catch (error) {
      if (hasCode(error, "store") && !isRoleFault(error)) throw error;
      // tufseal parks nothing that breaks a rule, so what it signed an intent for was valid once.
      const wasValid = [...entry.documents.values()].every(({ signed }) => extensionOf(signed).intent);
      const outdated = hasCode(error, "conflict", "expired");
      const stale = wasValid || outdated;
      const lost =
        stale && (await isLostChange(live, copies.entries as Parked[], (sha256) => versions.get(sha256)?.[0]));
      const how = stale
        ? ({ state: "stale", lost, outdated, documents: entry.documents } as const)
        : ({ state: "invalid" } as const);
      reviewed.set(digest, { ...place, ...how, problem: messageOf(error) });
    }
  };
  for (const digest of all.keys()) await visit(digest);
  markDisplaced([...reviewed.values()].filter(isValid));
  return [...reviewed.values()];
}

/** Of two fully signed successors to one version of a role, only the first will be published. */
function markDisplaced(proposals: readonly ValidProposal[]): void {
  const successors = new Map<string, string>();
  for (const proposal of inOrderOfPriority(proposals)) {
    const { digest, documents, ancestors } = proposal;
    const versions = [...documents].map(([role, { signed }]) => `${role} ${extensionOf(signed).previous?.sha256}`);
    const rivals = [...ancestors.map((one) => one.displacedBy), ...versions.map((one) => successors.get(one))];
    proposal.displacedBy = rivals.find(Boolean);
    if (proposal.displacedBy || ![...ancestors, proposal].every((one) => isSigned(one) && !one.missing)) continue;
    for (const version of versions) successors.set(version, digest);
  }
}

/** Judges the last of an offline file's proposals. */
export async function reviewFile(live: RoleOverlay, proposals: Parked[], now: Date): Promise<Reviewed | undefined> {
  const reviewed = await review(live, [{ role: ANY_QUEUE, entries: proposals }], now);
  return reviewed.find(({ digest }) => digest === proposals.at(-1)?.digest);
}

/** The digests of the proposals that were published of late, oldest first. */
export function publishedProposals(live: Repository | undefined): Set<string> {
  return new Set(live && extensionOf(live.snapshot.signed).countersigned?.map(({ proposal }) => proposal));
}

async function judge(live: RoleOverlay, copies: Copies, ancestors: ValidProposal[], now: Date): Promise<ValidProposal> {
  const entries = copies.entries as [Parked, ...Parked[]];
  const [{ digest, documents }] = entries;
  // Where one parent builds on all the rest, their links were checked when it was judged.
  const parent = ancestors.find((one) => one.ancestors.length === ancestors.length - 1);
  let overlay = parent?.after ?? live;
  for (const ancestor of parent ? [] : ancestors) {
    await checkDescent(overlay, { origin: "proposal", documents: ancestor.documents });
    overlay = overlay.with(ancestor.documents);
  }
  const inspection = await inspect(overlay, { origin: "proposal", documents }, now);
  const { changesTrust } = inspection;
  const owners = inspection.roles.map(({ owner }) => owner);
  const found = copies.queues.filter((role) => role === ANY_QUEUE || owners.includes(role));
  if (found.length === 0) refuse(`it waits under role ${copies.queues[0]}, which it does not change`);
  if (ancestors.length > 0 && (changesTrust || ancestors.some((one) => one.changesTrust))) {
    refuse("a change to keys or delegations must build on the published roles alone");
  }
  const signed = inspection.roles.map((role) => withAllSignatures(role, entries));
  const endorsed = isEndorsed(signed, inspection.graph as DelegationGraph);
  if (!endorsed && !changesTrust && inspection.added.length > 0) {
    throw new TufsealError("signature", `no key of role ${found[0] || owners[0]} has signed it`);
  }
  // What cannot be shown to an approver cannot be approved.
  if (changesTrust) differences(inspection.revisions);
  const roles = await mapLimited(signed, DEFAULT_PARALLEL, async (role) => {
    checkSize(role.role, role.document);
    return live.live ? reuseRoleFile(live.live.source, role) : role;
  });
  const missing = live.live && (await missingArtifact(live.live, inspection));
  const queues = [...new Set([...found.filter((role) => role !== ANY_QUEUE), ...queuesFor(roles, changesTrust)])];
  const place = { digest, queue: queues[0] as string, queues, ancestors };
  const own = { documents: documentsOf(roles), roles, after: overlay.with(documentsOf(roles)) };
  return { ...inspection, ...place, ...own, state: "valid", endorsed, missing };
}

/** The valid signatures of all the copies, and nothing else. */
function withAllSignatures(role: NextRole, copies: readonly Parked[]): NextRole {
  const valid = copies.map(({ documents }) => withValidSignatures(role, documents.get(role.role) ?? role.document));
  return { ...role, document: valid.reduce((all, one) => withSignatures(all, one.signatures)) };
}

/** The roles at the top of the change answer to live keys, and sign the digest that binds the rest. */
function isEndorsed(roles: readonly NextRole[], graph: DelegationGraph): boolean {
  const names = new Set(roles.map(({ role }) => role));
  const isBelowAnother = (step: Step): boolean =>
    chainOf(step)
      .slice(0, -1)
      .some((above) => names.has(above));
  const isTop = (role: string): boolean =>
    names.has("root") ? role === "root" : !graph.get(role)?.steps.every(isBelowAnother);
  return roles.every(({ role, document, requirements }) => {
    const trusted = role === "root" ? requirements.slice(0, 1) : requirements;
    return !isTop(role) || trusted.every(({ authority }) => checkSignatures(document, authority).signed.length > 0);
  });
}
