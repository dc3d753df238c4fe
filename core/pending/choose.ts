import { quoteName } from "../artifacts/names.ts";
import { canAddSignature } from "../commit/signing.ts";
import { TufsealError } from "../errors.ts";
import { shortId } from "../metadata/signatures.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import type { Repository } from "../trust/repository.ts";
import { describeProposals, releasesOf } from "./describe.ts";
import type { ValidProposal } from "./judge.ts";
import type { Parked } from "./proposal.ts";
import { isSigned, type Reviewed, reviewFile } from "./review.ts";

/** A signature needs a digest that nobody can find a second change for; dropping a change needs less. */
export const DIGEST_DIGITS = { approve: 32, reject: 12 };

export function expectedDigest(typed: string | undefined, digits: number): string | undefined {
  const digest = typed
    ?.trim()
    .toLowerCase()
    .replace(/^sha256:/, "");
  if (digest === undefined || (/^[0-9a-f]{1,64}$/.test(digest) && digest.length >= digits)) return digest;
  throw new TufsealError(
    "usage",
    `expect must be a change's digest, or its first ${digits} digits at least: see "tufseal pending"`,
  );
}

export function matching(
  live: Repository,
  reviewed: readonly Reviewed[],
  role: string | undefined,
  expect: string | undefined,
): Reviewed[] {
  const found = reviewed.filter((proposal) => {
    const owners = proposal.state === "valid" ? proposal.roles.map(({ owner }) => owner) : proposal.queues;
    return (!role || owners.includes(role)) && proposal.digest.startsWith(expect ?? "");
  });
  if (found.length > 0 || !role || role === "root" || live.entryOf(role)) return found;
  throw new TufsealError("not-found", `there is no role "${role}" to have changes: "tufseal pending" lists what waits`);
}

export function noSuchProposal(expect: string): TufsealError {
  const advice = `it was rejected, or another change was reviewed. "tufseal pending" lists those that wait`;
  return new TufsealError("not-found", `no pending change has the digest ${expect}: ${advice}`);
}

export function voidProposalError(proposal: Reviewed): TufsealError {
  const { state, reason } = describeProposals([proposal])[0] ?? {
    state: proposal.state,
    reason: "it can never be published again",
  };
  return new TufsealError(
    state === "stale" ? "conflict" : "refused",
    `the change ${shortId(proposal.digest)} is ${state}: ${reason}`,
  );
}

/** A digest stands for one review, but a signature on that change covers all that it builds on. */
export function refuseUnreviewed(keyring: Keyring, chosen: readonly ValidProposal[]): void {
  const earlier = chosen.flatMap(({ ancestors }) => ancestors);
  const open = earlier.find((one) => !isSigned(one) && canAddSignature(keyring, one.roles));
  if (!open) return;
  const releases = [...new Set(releasesOf(open).map(({ name }) => ` (release ${quoteName(name)})`))].join("");
  const problem = `this change builds on ${open.digest}${releases}, which has not been approved`;
  const advice = `approve that first, or both (--with-earlier); or reject it, and run the job that made this one again`;
  throw new TufsealError("refused", `${problem}: ${advice}`);
}

/** The proposals with all that they build on, oldest first. */
export function withAncestors(all: readonly ValidProposal[], chosen: readonly ValidProposal[]): ValidProposal[] {
  const digests = new Set(chosen.flatMap((proposal) => [proposal, ...proposal.ancestors]).map(({ digest }) => digest));
  return all.filter(({ digest }) => digests.has(digest));
}

export function holdsKey(keyring: Keyring, { roles }: ValidProposal): boolean {
  return roles.some(({ requirements }) => requirements.some(({ authority }) => keyring.count(authority) > 0));
}

export function noKeyFor(keyring: Keyring, { roles, queue }: ValidProposal): TufsealError {
  const [requirement] = (roles.find(({ role }) => role === queue) ?? roles[0])?.requirements ?? [];
  return keyring.noKey(queue, requirement?.authority ?? { keys: new Map(), threshold: 1 });
}

/** An offline file's last change, after exactly those that it builds on. */
export async function validChain(
  overlay: RoleOverlay,
  { proposals }: { proposals: Parked[] },
  now: Date,
): Promise<ValidProposal[]> {
  const head = await reviewFile(overlay, proposals, now);
  if (!head) throw new TufsealError("malformed", "the file holds no change");
  if (head.state !== "valid") throw voidProposalError(head);
  return [...head.ancestors, head];
}
