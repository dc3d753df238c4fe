import type { Difference, Need, PlanResult, Proposal, Review } from "../results.ts";
import { columns, indent, paragraph, section, shortId } from "./text.ts";

export const MARKS = { add: "+", remove: "-", change: "~" } as const;

export function differenceLines(changes: readonly Difference[]): string[] {
  return columns(changes.map(({ action, role, subject, detail }) => [`${MARKS[action]} ${role}`, subject, detail]));
}

export function needSummary({ role, outgoing, threshold, keys }: Need): string {
  const signed = keys.filter((key) => key.signed).length;
  return `${role}${outgoing ? " (outgoing keys)" : ""}: needs ${threshold} of ${keys.length}, has ${signed}`;
}

function keyState({ signed, atHand }: Need["keys"][number]): string {
  if (signed) return "signed";
  return atHand ? "at hand" : "not signed";
}

function needLines(needs: readonly Need[]): string[] {
  return needs.flatMap((need) => [
    needSummary(need),
    ...indent(columns(need.keys.map((key) => [shortId(key.id), keyState(key), key.ref ?? ""]))),
  ]);
}

function changeLines({ changes, needs, notes = [] }: { changes: Difference[]; needs: Need[]; notes?: string[] }) {
  return [
    ...section("Changes:", differenceLines(changes)),
    ...section("Signatures:", needLines(needs)),
    ...notes.map((note) => `Note: ${note}`),
  ];
}

/** What one of them has from an earlier one is not repeated, or a chain of changes would take its square in lines. */
export function pendingLines(pending: readonly Proposal[]): string[] {
  const listed = new Map<string, Proposal>();
  return pending.flatMap((proposal) => {
    const parent = listed.get(proposal.buildsOn.at(-1) ?? "");
    listed.set(proposal.digest, proposal);
    if (!parent || parent.buildsOn.length !== proposal.buildsOn.length - 1) return proposalLines(proposal);
    const buildsOn = [`${parent.digest}, whose changes above are signed and published with it`];
    return proposalLines({ ...proposal, buildsOn, changes: proposal.changes.slice(parent.changes.length) });
  });
}

export function proposalLines(proposal: Proposal): string[] {
  return [
    `${proposal.role} (${proposal.state}): ${proposal.reason}`,
    ...indent([
      `Digest: ${proposal.digest}`,
      ...proposal.buildsOn.map((digest) => `Builds on: ${digest}`),
      ...proposal.releases.map((release) => `Release: ${release}`),
      ...changeLines(proposal),
    ]),
  ];
}

export function describeProposal(proposal: Proposal): string {
  return paragraph(proposalLines(proposal));
}

export function describeReview(review: Review): string {
  return paragraph([review.title, ...review.digests.map((digest) => `Digest: ${digest}`), ...changeLines(review)]);
}

export function describePlan(plan: PlanResult): string {
  return paragraph([
    ...(plan.changes.length === 0 && plan.blockers.length === 0
      ? ["No changes: the repository matches the config."]
      : []),
    ...changeLines(plan),
    ...plan.blockers.map((blocker) => `Blocked: ${blocker}`),
  ]);
}
