import { hasCode, messageOf } from "../errors.ts";
import { refuse } from "../gate/refuse.ts";
import { rejectedProposals } from "../gate/rejected.ts";
import type { Document, Root, Targets } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { isSatisfied, type NextRole } from "../state/required-signers.ts";
import { type Documents, isRoleFault, type RoleOverlay } from "../state/role-overlay.ts";
import type { Repository } from "../trust/repository.ts";
import { ANY_QUEUE, type Copies, judge, standsInFor, type ValidProposal } from "./judge.ts";
import { isLostChange } from "./lost.ts";
import { inOrderOfPriority } from "./priority.ts";
import type { Parked } from "./proposal.ts";
import type { Queue } from "./queue.ts";
import { isMostSigned, variantOn } from "./variants.ts";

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

type Queues = readonly Pick<Queue, "role" | "entries">[];

/** Judges everything in the queues against the live roles, each after what it builds on. A bad one affects no other. */
export async function review(live: RoleOverlay, queues: Queues, now: Date): Promise<Reviewed[]> {
  const promotions = queues.flatMap(({ entries }) =>
    entries.filter((one): one is Parked => "documents" in one && !!one.variants?.length),
  );
  const chosen = new Map<string, Parked>();
  let reviewed = await reviewAs(live, queues, chosen, now);
  // A variant that is fully signed may be what the next one builds on.
  for (let round = 0; round <= promotions.length; round++) {
    const ready = reviewed.filter(isValid).filter((one) => {
      return !one.changesTrust && !one.displacedBy && [...one.ancestors, one].every(isSigned);
    });
    const overlay = ready.reduce((roles, { documents }) => roles.with(documents), live);
    let hasMoved = false;
    for (const entry of promotions) {
      const known = reviewed.find(({ digest }) => digest === entry.digest) as Reviewed;
      const isOpen = isValid(known) ? !isSigned(known) : known.state === "stale";
      const variant = isOpen && (await variantOn(overlay, entry));
      if (!variant || variant === chosen.get(entry.digest)) continue;
      // An approval must not vanish unreported.
      if (!isValid(known) && known.lost && !isMostSigned(variant, entry)) continue;
      chosen.set(entry.digest, variant);
      hasMoved = true;
    }
    if (!hasMoved) break;
    reviewed = await reviewAs(live, queues, chosen, now);
  }
  return reviewed;
}

/** `chosen` holds the variants that stand in for their promotions. */
async function reviewAs(live: RoleOverlay, queues: Queues, chosen: ReadonlyMap<string, Parked>, now: Date) {
  const all = new Map<string, Copies>();
  const stored = new Map<string, Parked>();
  for (const { role, entries } of queues) {
    for (const written of entries) {
      const variant = "documents" in written ? chosen.get(written.digest) : undefined;
      if ("documents" in written && (variant || written.variants)) stored.set(written.digest, written);
      const entry = variant ? { digest: written.digest, documents: variant.documents } : written;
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
      const ancestors = valid.filter((one) => lineage.has(one));
      const judged = await judge(live, copies, ancestors, now);
      const original = stored.get(digest);
      if (original && chosen.has(digest) && !standsInFor(judged, original))
        refuse("its variant does not do what it does");
      reviewed.set(digest, { ...judged, stored: original });
    } catch (error) {
      if (hasCode(error, "store") && !isRoleFault(error)) throw error;
      // tufseal parks nothing that breaks a rule, so what it signed an intent for was valid once.
      const wasValid = [...entry.documents.values()].every(({ signed }) => extensionOf(signed).intent);
      const outdated = hasCode(error, "conflict", "expired");
      const stale = wasValid || outdated;
      const forms = [...(copies.entries as Parked[]), ...(stored.get(digest)?.variants ?? [])];
      const lost = stale && (await isLostChange(live, forms, (sha256) => versions.get(sha256)?.[0]));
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
