import { mapLimited } from "../concurrency.ts";
import { roleLayout } from "../config/layout.ts";
import type { Allowance, Candidate, OnlineChange } from "../gate/change.ts";
import type { CheckedChange } from "../gate/check.ts";
import type { Intent } from "../host.ts";
import type { Root, Targets } from "../metadata/documents.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import { withKeysSince } from "../metadata/key-ages.ts";
import { hasIndex } from "../metadata/release-index.ts";
import { withPositions } from "../releases/order.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Publisher } from "../state/job.ts";
import { reindexed } from "../state/next-index.ts";
import type { NextRole, RequiredSigners } from "../state/required-signers.ts";
import { signersOf } from "../state/required-signers.ts";
import { documentsOf, RoleOverlay } from "../state/role-overlay.ts";
import type { Step } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { changedBody, type Edit } from "./edits.ts";
import { nextVersion, withConfiguredLifetime } from "./next-version.ts";

/** What a command would do to one state of the repository. Making a plan writes nothing. */
export interface PlannedChange {
  /** For the store's history. */
  message: string;
  /** The roles that get a new version. For one with no change, that is a renewal. */
  roles: RequiredSigners[];
  /** The roles whose waiting changes bear on this write. Default: the owners of `roles`. */
  queues?: string[];
  targets?: Intent["targets"];
  release?: string;
  /** For a promotion: the channel's folder. It does not wait for another channel's promotion to be approved. */
  channel?: string;
  /** It only takes its targets away, which must be possible even while clients refuse the repository. */
  withdraws?: boolean;
  allow?: Allowance;
  /** Changes keys or delegations, and so builds on no waiting change. */
  changesTrust?: boolean;
  /** A thief may have left a change that is ready, so none is published first. */
  passesPending?: boolean;
  /** The root that the plan leaves in force, if it changes it. */
  root?: Root;
  /** Present if the snapshot or the timestamp is to be signed although no role changes. */
  online?: OnlineChange;
  /** For a plan that builds on an earlier state: the newest one, which it is judged against. */
  replaces?: RoleOverlay;
  /** The last chance to refuse, for a person who is asked. A change that is parked has no checked form yet. */
  confirm?(change?: CheckedChange): Promise<void>;
  /** Hashes the artifacts, stores them unless this is a dry run, and gives the changes. */
  changes?(dryRun: boolean): Promise<Edit[]>;
}

export interface Basis {
  live: Repository;
  /** The roles to build on: the live ones, or the newest of the changes that wait. */
  overlay: RoleOverlay;
  /** The place that a new release takes. */
  order: number;
}

/** A command's part in a write. Called again whenever another writer came first. */
export type Planner = (basis: Basis) => Promise<PlannedChange>;

export function basisOf(live: Repository): Basis {
  return { live, overlay: new RoleOverlay(live), order: live.snapshot.signed.version + 1 };
}

export function queuesOf(planned: PlannedChange): string[] {
  return [...new Set(planned.queues ?? planned.roles.map(({ owner }) => owner))];
}

/** Each role that the steps end in, to be signed for every delegation among them. */
export function rolesAt(steps: readonly Step[]): RequiredSigners[] {
  const byRole = new Map<string, [Step, ...Step[]]>();
  for (const step of steps) {
    const known = byRole.get(step.role);
    if (!known) byRole.set(step.role, [step]);
    else if (!known.some(({ edge }) => edge.authority === step.edge.authority)) known.push(step);
  }
  return [...byRole.values()].map(signersOf);
}

/** The roles' next versions, unsigned. */
export async function nextRoles(
  { host, free, session }: Publisher,
  overlay: RoleOverlay,
  roles: readonly RequiredSigners[],
  changes: readonly Edit[],
): Promise<NextRole[]> {
  const now = host.now();
  const byRole = new Map(roles.map(({ role }): [string, Edit[]] => [role, []]));
  for (const change of changes) byRole.get(change.role)?.push(change);
  const bodies = await mapLimited(roles, DEFAULT_PARALLEL, async ({ role, owner }) => {
    const previous = await overlay.latest(role);
    const succession = { role, previous, free: Math.max(free.get(role) ?? 0, overlay.versionOf(role) + 1), now };
    const body = withKeysSince(changedBody(previous?.signed, byRole.get(role) ?? []), previous?.signed);
    const configured = roleLayout(session.layout, owner)?.lifetime;
    return [role, nextVersion(withConfiguredLifetime(body, configured, now), succession)] as const;
  });
  const next = new Map(bodies);
  return mapLimited(roles, DEFAULT_PARALLEL, async (signers) => {
    const body = next.get(signers.role) as Root | Targets;
    const indexed =
      body._type === "targets" && hasIndex(body) ? await reindexed(overlay, signers.role, body, next) : body;
    const placed =
      indexed._type === "targets" ? withPositions(indexed, signers.role, overlay.live?.snapshot.signed) : indexed;
    return { ...signers, document: unsignedDocument(placed) };
  });
}

export function candidateOf({ changesTrust, allow }: PlannedChange, roles: readonly NextRole[]): Candidate {
  return { origin: "command", documents: documentsOf(roles), signers: changesTrust ? undefined : roles, allow };
}

/** Where a change to the plan's roles can wait: one that also changes a role above them waits under that role. */
export function queuesNear(planned: PlannedChange): string[] {
  const above = planned.targets?.flatMap(({ roles }) => ["root", ...roles.slice(0, -1)]) ?? [];
  return [...new Set([...queuesOf(planned), ...above])];
}

/** Lets the front door refuse the write. */
export async function announce({ host }: Publisher, planned: PlannedChange, outcome: Intent["outcome"]): Promise<void> {
  await host.beforeWrite?.({
    outcome,
    targets: planned.targets ?? [],
    ...(planned.release && { release: planned.release }),
  });
}

/** The plan with the role above each bin that it writes, if that role keeps an index. */
export async function withIndexedOwners(overlay: RoleOverlay, planned: PlannedChange): Promise<PlannedChange> {
  const roles = new Map(planned.roles.map((signers) => [signers.role, signers]));
  for (const { above } of planned.roles) {
    if (!above || roles.has(above.role)) continue;
    const body = (await overlay.latest(above.role))?.signed;
    if (body && hasIndex(body)) roles.set(above.role, signersOf([above]));
  }
  return roles.size > planned.roles.length ? { ...planned, roles: [...roles.values()] } : planned;
}
