import { strandedBy, surfacedBy } from "../gate/effects.ts";
import type { Inspection } from "../gate/inspect.ts";
import type { Targets } from "../metadata/documents.ts";
import { extensionOf, type Membership } from "../metadata/extension.ts";
import { shortId } from "../metadata/signatures.ts";
import { membershipsOf } from "../metadata/target-fields.ts";
import type { Difference, Need, Proposal, Review } from "../results.ts";
import { differences } from "../roles/differences/index.ts";
import type { Keyring } from "../state/keyring.ts";
import { needsOf } from "../state/needs.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { ValidProposal } from "./judge.ts";
import { isSigned, isValid, type Reviewed } from "./review.ts";

/** The proposals that still wait, as users see them. */
export function describeProposals(reviewed: readonly Reviewed[], keyring?: Keyring): Proposal[] {
  const known = new Map<ValidProposal, Difference[]>();
  const changesIn = (proposal: ValidProposal): Difference[] => {
    const changes = known.get(proposal) ?? changesOf([proposal], keyring);
    known.set(proposal, changes);
    return changes;
  };
  return reviewed.flatMap((proposal): Proposal[] => {
    const { digest, queue: role } = proposal;
    if (isValid(proposal)) return [describeValid(proposal, changesIn, keyring)];
    const { state, problem } = proposal;
    if (state === "published" || state === "rejected") return [];
    const drop = `"tufseal reject --expect ${digest.slice(0, 16)}"`;
    const advice = proposal.outdated
      ? `Run the job that made it again, and drop this one with ${drop}`
      : `Drop it with ${drop}`;
    return [
      { digest, role, state, reason: `${problem}. ${advice}`, buildsOn: [], releases: [], changes: [], needs: [] },
    ];
  });
}

/** One line for each change that was fully signed and will never be published. */
export function lostChanges(reviewed: readonly Reviewed[]): string[] {
  return describeProposals(reviewed.filter((one) => !isValid(one) && one.lost)).map(({ digest, role, reason }) => {
    return `the change ${shortId(digest)} to role ${role} was fully signed, but is stale: ${reason}`;
  });
}

function describeValid(
  proposal: ValidProposal,
  changesIn: (one: ValidProposal) => Difference[],
  keyring?: Keyring,
): Proposal {
  const chain = [...proposal.ancestors, proposal];
  const needs = needsOf(proposal.roles, keyring);
  const missing = chain.find((link) => link.missing)?.missing;
  const unsigned = chain.findLast((link) => !isSigned(link));
  let reason = `is fully signed, and waits for the publisher: run "tufseal refresh" with the snapshot and timestamp keys`;
  if (unsigned === proposal)
    reason = `waits for ${needs.flatMap(shortfall).join(" and ")}: a holder must run "tufseal approve"`;
  else if (unsigned) reason = `waits for the approval of ${shortId(unsigned.digest)}, which it builds on`;
  if (missing) reason = `${missing}: run the job that signed it again`;
  const { displacedBy } = proposal;
  if (displacedBy) {
    const fate = `will go stale, since the change ${shortId(displacedBy)} to the same role is published first`;
    reason = `${fate}: run its job again after that, or reject that change`;
  }
  return {
    digest: proposal.digest,
    role: proposal.queue,
    state: unsigned || missing || displacedBy ? "waiting" : "ready",
    reason,
    buildsOn: proposal.ancestors.map(({ digest }) => digest),
    releases: [...new Set(releasesOf(proposal).map(({ name }) => name))],
    // Approving it approves what it builds on, so that is shown too.
    changes: chain.flatMap(changesIn),
    needs,
  };
}

function changesOf(proposals: readonly Inspection[], keyring?: Keyring): Difference[] {
  return proposals.flatMap(({ revisions, lifetimes, effect, changesTrust }) => {
    const restoring = revisions.filter(({ after }) => extensionOf(after).intent?.restore).slice(0, 1);
    // What a change of trust does to other roles' targets shows in none of its own entries.
    const revised = new Set(revisions.map(({ role }) => role));
    const elsewhere = (targets: Found[], action: Difference["action"]): Difference[] => {
      return targets.flatMap(({ name, step }) => {
        return changesTrust && !revised.has(step.role)
          ? [{ role: ownerOf(step), action, subject: "target", detail: name }]
          : [];
      });
    };
    return [
      ...differences(revisions, keyring, lifetimes),
      ...elsewhere(strandedBy(effect.targets, {}), "remove"),
      ...elsewhere(surfacedBy(effect.targets), "add"),
      ...restoring.map(
        ({ owner }): Difference => ({
          role: owner,
          action: "change",
          subject: "setting",
          detail: "restores what was revoked or replaced",
        }),
      ),
    ];
  });
}

function shortfall({ role, outgoing, threshold, keys }: Need): string[] {
  const short = threshold - keys.filter(({ signed }) => signed).length;
  const candidates = keys.filter(({ signed }) => !signed).map(({ id, ref }) => ref ?? shortId(id));
  const whose = `${outgoing ? "the outgoing " : "role "}${role}`;
  return short > 0 ? [`${short} more ${short === 1 ? "key" : "keys"} of ${whose} (${candidates.join(", ")})`] : [];
}

/** The releases that a proposal adds to. */
export function releasesOf({ revisions }: Pick<ValidProposal, "revisions">): Membership[] {
  const all = (side: "before" | "after"): Map<string, Membership> => {
    const entries = revisions.flatMap((revision) =>
      Object.values((revision[side] as Targets | undefined)?.targets ?? {}),
    );
    return new Map(entries.flatMap(membershipsOf).map(({ name, order }) => [`${order} ${name}`, { name, order }]));
  };
  const old = all("before");
  return [...all("after")].flatMap(([key, membership]) => (old.has(key) ? [] : [membership]));
}

/** What a person is shown before these proposals, ancestors included, are signed or accepted. */
export function reviewOf(
  title: string,
  proposals: readonly (Inspection & { digest: string; endorsed: boolean })[],
  keyring: Keyring,
): Review {
  const unendorsed = proposals.filter(({ endorsed }) => !endorsed);
  return {
    title,
    digests: proposals.map(({ digest }) => digest),
    changes: changesOf(proposals, keyring),
    needs: needsOf(
      proposals.flatMap(({ roles }) => roles),
      keyring,
    ),
    notes: [
      ...proposals
        .flatMap(({ roles }) => roles)
        .filter(({ role, owner }) => role === owner)
        .map(({ role, document: { signed } }) => {
          return `role ${role} becomes version ${signed.version}, valid until ${signed.expires}`;
        }),
      ...unendorsed.map(
        ({ digest }) => `no trusted key has signed ${shortId(digest)}: anyone who can write the store may have made it`,
      ),
    ],
  };
}
