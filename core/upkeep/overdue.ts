// What needs a person, and has waited too long. Nobody reads the warnings of a job that passes, so these fail it.
import type { Layout } from "../config/layout.ts";
import { parseDuration } from "../duration.ts";
import { formatTime, type Root } from "../metadata/documents.ts";
import { signedAt } from "../metadata/extension.ts";
import { CERTIFICATE_FIELD } from "../metadata/public-key.ts";
import { rootAuthority, shortId } from "../metadata/signatures.ts";
import { describeProposals } from "../pending/describe.ts";
import type { ValidProposal } from "../pending/judge.ts";
import { revokes } from "../pending/pending-queues.ts";
import { type DueKeys, describeDue, dueKeys } from "../state/due-keys.ts";
import type { DelegationGraph } from "../state/graph.ts";
import type { Keyring } from "../state/keyring.ts";
import { chainEnd } from "../trust/certificates.ts";

/** How long key holders have to act. */
const PATIENCE_MS = parseDuration("7d") * 1000;

/** A key is replaced only once it is due, so it gets a tenth of its `max_key_age` for that, or a week if that is less. */
export function isOverdue({ at, limit }: DueKeys, now: Date): boolean {
  return now.getTime() > at + Math.min(limit * 100, PATIENCE_MS);
}

export function overdueKeys(root: Root, graph: DelegationGraph, layout: Layout | undefined, now: Date): string[] {
  const overdue = dueKeys(root, graph, layout, now.getTime()).filter((due) => isOverdue(due, now));
  return overdue.map((due) => describeUnrotated(due, now));
}

export function describeUnrotated(due: DueKeys, now: Date): string {
  return `${describeDue(due, now)}: run "tufseal rotate --due"`;
}

/** Until such a change is published, clients go on trusting what someone has asked to withdraw. */
export function overdueChanges(proposals: readonly ValidProposal[], now: Date): string[] {
  return proposals.flatMap((proposal) => {
    const made = Math.max(...[...proposal.documents.values()].map(({ signed }) => signedAt(signed) ?? Infinity));
    if (!proposal.endorsed || now.getTime() <= made + PATIENCE_MS) return [];
    return describeProposals([proposal]).flatMap(({ digest, role, reason, changes }) => {
      const removes = changes.some(({ action, subject }) => action === "remove" && ["key", "role"].includes(subject));
      if (!removes && !revokes(proposal)) return [];
      const what = `the change ${shortId(digest)} to role ${role} ${removes ? "removes a key or a role" : "is a revocation"}`;
      return `${what}, and has been pending since ${formatTime(new Date(made))}. It ${reason}`;
    });
  });
}

export function expiringCertificates(root: Root, horizon: number, keyring: Keyring): string[] {
  return [...rootAuthority(root, "root").keys].flatMap(([id, key]) => {
    const pem = key?.[CERTIFICATE_FIELD];
    const ends = typeof pem === "string" ? chainEnd(pem) : Infinity;
    if (ends > horizon) return [];
    const fix = `renew it, and publish the new one with "tufseal apply"`;
    return [`the certificate of root key ${keyring.nameOf(id, key)} expires at ${formatTime(new Date(ends))}: ${fix}`];
  });
}
