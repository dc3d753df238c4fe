import { parseDuration } from "../../duration.ts";
import { hasCode } from "../../errors.ts";
import { isTopRole } from "../../metadata/documents.ts";
import { fingerprint } from "../../metadata/public-key.ts";
import { describeProposals } from "../../pending/describe.ts";
import { openForReview, readRelatedQueues } from "../../pending/read.ts";
import { review } from "../../pending/review.ts";
import type { ApplyResult, Need, Proposal, RotateResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { describeDue, dueKeys } from "../../state/due-keys.ts";
import { namedRole, readGraph } from "../../state/graph.ts";
import { openPublisher } from "../../state/job.ts";
import { RoleOverlay } from "../../state/role-overlay.ts";
import { stateOf } from "../../state/watermark.ts";
import { isOverdue } from "../../upkeep/overdue.ts";
import { rotateRoles } from "./rotate-roles.ts";

/** Each delegation is a change of its own, so that one team's trouble keeps no other on an old key. */
export async function rotateDue(session: Session, { role, within, yes }: Input<"rotate">): Promise<RotateResult> {
  const publisher = await openPublisher(session);
  const { keyring, host } = publisher;
  const now = host.now();
  const warn = (message: string): void => host.emit({ type: "warning", message });
  const repository = await openForReview(session, { fresh: true });
  const overlay = new RoleOverlay(repository);
  const graph = await readGraph(overlay);
  if (role && !isTopRole(role)) namedRole(graph, role);
  const horizon = now.getTime() + parseDuration(within ?? "0s") * 1000;
  const due = dueKeys(repository.root.signed, graph, session.layout, horizon).filter(
    (one) => !role || one.role === role,
  );
  const waiting =
    due.length > 0 ? describeProposals(await review(overlay, await readRelatedQueues(repository), now)) : [];
  if (
    !dueKeys(repository.root.signed, graph, session.layout, Number.MAX_VALUE).some((one) => !role || one.role === role)
  )
    warn(
      `${role ? `role ${role} has no` : "no role has a"} max_key_age, so no key ever falls due: set it in the config`,
    );
  const only = new Set<string>();
  const ready: string[] = [];
  const heldInPart = new Set<string>();
  for (const one of due) {
    await keyring.holds(one.role, one.authority, one.authority.keys.size);
    const held = one.keys.filter((key) => keyring.signerFor(key));
    const byHand = `"tufseal rotate ${one.role} --due"`;
    if (held.length < one.keys.length) {
      heldInPart.add(one.role);
      const rest = { ...one, keys: one.keys.filter((key) => !held.includes(key)) };
      warn(`${describeDue(rest, now)}, and this job does not hold it: its holder must run ${byHand}`);
    }
    if (held.length === 0) continue;
    if (waiting.some((proposal) => wouldGoStale(proposal, one.role))) {
      warn(`${describeDue(one, now)}, but its pending change would go stale: approve or reject that first`);
      continue;
    }
    for (const key of held) only.add(fingerprint(key) ?? "");
    ready.push(one.role);
  }

  // The root's holders meet once, for all that root must sign.
  const groups = [...ready.filter((name) => !isTopRole(name)).map((name) => [name]), ready.filter(isTopRole)];
  const results: ApplyResult[] = [];
  const problems: string[] = [];
  const replaced = new Set<string>();
  for (const roles of groups.filter(({ length }) => length > 0)) {
    try {
      const result = await rotateRoles(session, publisher, roles, { yes, only });
      results.push(result);
      for (const name of result.outcome === "parked" ? [] : roles) if (!heldInPart.has(name)) replaced.add(name);
      for (const message of whoMustAct(roles, result)) warn(message);
    } catch (error) {
      if (!hasCode(error, "key", "untrusted", "unsupported", "usage") && !(yes && hasCode(error, "refused")))
        throw error;
      problems.push(`role ${roles.join(", ")} was not rotated: ${error.message}`);
    }
  }
  // A key that this job could not replace at once is still in use.
  for (const one of due.filter((one) => isOverdue(one, now) && !replaced.has(one.role)))
    problems.push(`${describeDue(one, now)}, and it is still in use`);
  const outcomes = results.map(({ outcome }) => outcome);
  return {
    outcome: (["parked", "published"] as const).find((outcome) => outcomes.includes(outcome)) ?? "unchanged",
    roles: results.flatMap(({ roles }) => roles),
    pending: results.flatMap(({ pending }) => pending),
    changes: results.flatMap(({ changes }) => changes),
    state: results.at(-1)?.state ?? stateOf(repository.timestamp),
    problems: [...problems, ...(results.at(-1)?.problems ?? [])],
  };
}

/** A change to keys alone is this rotation, from an earlier run. */
function wouldGoStale({ role, state, changes }: Proposal, rotated: string): boolean {
  const waits = state === "waiting" || state === "ready";
  return role === rotated && waits && changes.some(({ subject }) => subject !== "key");
}

/** Names the digest, since a change that no trusted key has signed yet is approved by nothing else. */
function whoMustAct(roles: readonly string[], { pending }: ApplyResult): string[] {
  const unmet = ({ keys, threshold }: Need): boolean => keys.filter(({ signed }) => signed).length < threshold;
  return pending.flatMap(({ role: queue, digest, needs }) => {
    const holders = [...new Set(needs.filter(unmet).map(({ role }) => role))];
    if (holders.length === 0) return [];
    const command = `"tufseal approve ${queue} --expect ${digest}"`;
    const wait = `the new keys of role ${roles.join(", ")} wait, and the old ones go on working`;
    return [`${wait}: the holders of role ${holders.join(" and ")} must run ${command}`];
  });
}
