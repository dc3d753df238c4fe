import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import type { Document } from "../../metadata/documents.ts";
import { withExtension } from "../../metadata/extension.ts";
import { shortId } from "../../metadata/signatures.ts";
import type { WriteResult } from "../../results.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Repository } from "../../trust/repository.ts";
import { applyChanges, type DraftRole } from "../changes.ts";
import { lifetimeOf } from "../next-version.ts";
import { announce, ownersOf, type Plan, type Work } from "../publish.ts";
import { findFreeVersion, type Publisher } from "../publisher.ts";
import { canAddSignature, signRoles } from "../signing.ts";
import { View } from "../view.ts";
import { releasesOf } from "./describe.ts";
import { Desk } from "./desk.ts";
import { bodiesOf, effectOf, parkedOf, propose } from "./proposal.ts";
import { brokenLink, isSigned, type Sound } from "./review.ts";

/** Leaves a change that this job cannot publish in `pending/`. `onLive` is the work's plan for the live roles. */
export async function park(publisher: Publisher, base: Repository, work: Work, onLive: Plan): Promise<WriteResult> {
  const { host, keyring } = publisher;
  const owners = ownersOf(onLive);
  const desk = await Desk.open(publisher, base, owners);
  for (const reason of new Set([...keyring.absences("snapshot"), ...keyring.absences("timestamp")])) {
    host.emit({ type: "info", message: `This job cannot publish: ${reason}` });
  }
  if (onLive.structural) return parkWhole(publisher, desk, onLive);

  const { view, heads } = await pendingHeads(publisher, base, desk, (message) =>
    host.emit({ type: "warning", message }),
  );
  const orders = heads.flatMap(releasesOf).map(({ order }) => order);
  const order = orders.reduce((most, one) => Math.max(most, one), base.snapshot.signed.version) + 1;
  const plan = heads.length > 0 ? await work({ base, view, order }) : onLive;
  await announce(publisher, plan, "parked");
  const draft = await draftOf(publisher, plan);

  // Each role has its own approvers, so each gets its own proposal.
  const digests: string[] = [];
  for (const owner of new Set([...owners, ...draft.map((role) => role.owner)])) {
    const roles = draft.filter((role) => role.owner === owner);
    if (roles.length > 0) digests.push(await add(publisher, desk, owner, roles));
    else if (onLive.edits.some((edit) => edit.owner === owner)) digests.push(...alreadyParked(heads, owner, onLive));
  }
  await requireSound(desk, digests);
  return desk.save(`Propose: ${plan.message}`, digests);
}

/** The waiting changes to build on: those that a threshold has signed, or that this job's own keys have. */
export async function pendingHeads(
  { keyring }: Publisher,
  base: Repository,
  desk: Desk,
  warn: (message: string) => void,
) {
  let view = new View(base);
  const heads: Sound[] = [];
  for (const proposal of desk.sound) {
    if (proposal.structural || (await brokenLink(view, proposal))) continue;
    if (isSigned(proposal) || (proposal.endorsed && !canAddSignature(keyring, proposal.roles))) {
      heads.push(proposal);
      view = view.with(proposal.documents);
    } else {
      // Signing on top of it would lend this job's key to content that only another key has vouched for.
      const problem = `the waiting change ${shortId(proposal.digest)} was signed by other keys, so this one leaves it out`;
      warn(`${problem}. Once either is published, the other must be made again`);
    }
  }
  return { view, heads };
}

/** For a retried job: the newest waiting proposal that touched its targets. */
function alreadyParked(heads: readonly Sound[], owner: string, { targets = [] }: Plan): string[] {
  const own = heads.filter(({ queue }) => queue === owner);
  const names = new Set(targets.map(({ name }) => name));
  const found = own.findLast(({ added }) => added.some(({ name }) => names.has(name))) ?? own.at(-1);
  return found ? [found.digest] : [];
}

async function parkWhole(publisher: Publisher, desk: Desk, plan: Plan): Promise<WriteResult> {
  await announce(publisher, plan, "parked");
  const draft = await draftOf(publisher, plan);
  const top = draft.find(({ role }) => role === "root") ?? draft.find(({ role }) => role === "targets");
  if (top && plan.online?.lifetimes) top.body = withExtension(top.body, { online: plan.online.lifetimes });

  const effect = effectOf(draft.map(({ role, body }) => [role, body]));
  const twin = desk.sound.find((proposal) => {
    return effectOf(bodiesOf(proposal)) === effect && isFresh(proposal, publisher.host.now());
  });
  const digest = twin?.digest ?? (await add(publisher, desk, (top ?? (draft[0] as DraftRole)).owner, draft));
  // The same change is waiting already, so this job's signatures go to that one.
  if (twin) await desk.sign([twin]);
  await requireSound(desk, [digest]);
  return desk.settle([{ digest }], `Propose: ${plan.message}`);
}

/** The effect leaves out the expiry, which a store writer with no key could otherwise choose. */
function isFresh({ endorsed, documents }: Sound, now: Date): boolean {
  const lasts = ({ signed }: Document): boolean =>
    Date.parse(signed.expires) > now.getTime() + lifetimeOf(signed) * 750;
  return endorsed || [...documents.values()].every(lasts);
}

async function draftOf(publisher: Publisher, plan: Plan): Promise<DraftRole[]> {
  const changes = await plan.changes();
  // Others will sign this very version, so it must be one that no file holds.
  await mapLimited(plan.edits, DEFAULT_PARALLEL, async ({ role, previous }) => {
    if (role !== "root") await findFreeVersion(publisher, role, (previous?.signed.version ?? 0) + 1);
  });
  return applyChanges(plan.edits, changes, { now: publisher.host.now(), free: publisher.free });
}

async function add({ keyring }: Publisher, desk: Desk, queue: string, draft: readonly DraftRole[]): Promise<string> {
  const parked = parkedOf(await signRoles(keyring, propose(draft)));
  desk.put(queue, parked);
  return parked.digest;
}

/** Parks nothing that the publisher would turn down. */
async function requireSound(desk: Desk, digests: readonly string[]): Promise<void> {
  await desk.review();
  for (const proposal of desk.reviewed) {
    if (proposal.state === "sound" || !digests.includes(proposal.digest)) continue;
    throw new TufsealError("refused", `this change could never be published: ${proposal.problem}`);
  }
}
