import type { Intent } from "../host.ts";
import type { Root } from "../metadata/documents.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import { rootAuthority } from "../metadata/signatures.ts";
import type { WriteResult } from "../results.ts";
import type { Repository } from "../trust/repository.ts";
import { raiseWatermark, readBase, stateOf } from "./base.ts";
import { refuseBorrowed } from "./borrowed-keys.ts";
import { applyChanges, type Change, type Edit } from "./changes.ts";
import { commit, type Extras, onlineDuties } from "./commit.ts";
import { anyWaiting } from "./pending/queue.ts";
import { finish, type Publisher, replay } from "./publisher.ts";
import { canSatisfy, type RoleVersion } from "./requirements.ts";
import { signRoles } from "./signing.ts";
import { View } from "./view.ts";

/** What a write would do to one state of the repository. Making a plan writes nothing. */
export interface Plan {
  /** For the store's history. */
  message: string;
  edits: Edit[];
  /** The roles whose waiting changes bear on this write. Default: those that it edits. */
  owners?: string[];
  targets?: Intent["targets"];
  /** Changes keys or delegations: built on the live roles only, and parked as one piece. */
  structural?: boolean;
  /** The root that the plan leaves in force, if it changes it. */
  root?: Root;
  /** Present if the snapshot or timestamp is to be signed although no role changes. */
  online?: Pick<Extras, "renewSnapshot" | "lifetimes">;
  /** The last chance to refuse, for a person who is asked. */
  confirm?(): Promise<void>;
  /** Stores the artifacts, then gives the change list. */
  changes(): Promise<Change[]>;
}

export interface Ground {
  base: Repository;
  /** The roles to build on: the live ones, or the heads of the changes that wait. */
  view: View;
  /** The place that a new release takes. */
  order: number;
}

/** Reads the roles that a write touches, and refuses whatever can be refused. Called again for each replay. */
export type Work = (ground: Ground) => Promise<Plan>;

const waiting = () => import("./pending/ahead.ts");

/** The write path. */
export function publish(publisher: Publisher, work: Work): Promise<WriteResult> {
  const { keyring, store } = publisher;
  // Vault answers while the store is being read; a failure shows when the keys are needed.
  keyring.open("snapshot", "timestamp").catch(() => {});
  return replay(publisher, async () => {
    const base = await readBase(publisher);
    const plan = await work({ base, view: new View(base), order: base.snapshot.signed.version + 1 });
    const owners = ownersOf(plan);
    if (plan.edits.length === 0 && !plan.online) {
      // What the live roles say already, a waiting change may be about to undo.
      const redone = (await anyWaiting(store, owners)) && (await (await waiting()).redo(publisher, base, work, plan));
      return redone || leaveUnchanged(publisher, base, plan);
    }
    const online = onlineDuties(base, plan.root ?? base.root.signed);
    const complete = plan.edits.length === 0 || (await canSatisfy(keyring, [...plan.edits, ...online]));
    if (!plan.structural) await refuseBorrowed(base, keyring, plan.edits);
    if (!complete) return (await import("./pending/park.ts")).park(publisher, base, work, plan);

    await announce(publisher, plan, "published");
    const changes = await plan.changes();
    const sign = (): Promise<RoleVersion[]> => signRoles(keyring, draftOf(publisher, plan, changes));
    // As late as can be, and at no cost in time, since Vault is signing meanwhile.
    let [roles, waits] = await Promise.all([sign(), anyWaiting(store, queuesNear(plan))]);
    if (waits && (await (await waiting()).yieldToWaiting(publisher, base, plan))) roles = await sign();
    return commit(publisher, base, roles, plan.message, plan.online);
  });
}

export function ownersOf(plan: Plan): string[] {
  return [...new Set(plan.owners ?? plan.edits.map(({ owner }) => owner))];
}

/** Where a change to the plan's roles can wait: one that also changes a role above them waits under that role. */
export function queuesNear(plan: Plan): string[] {
  const above = plan.targets?.flatMap(({ roles }) => ["root", ...roles.slice(0, -1)]) ?? [];
  return [...new Set([...ownersOf(plan), ...above])];
}

function draftOf({ host, free }: Publisher, plan: Plan, changes: Change[]): RoleVersion[] {
  const draft = applyChanges(plan.edits, changes, { now: host.now(), free });
  return draft.map(({ body, ...duty }) => ({ ...duty, document: unsignedDocument(body) }));
}

/** Lets the front door, and then a person, refuse the write. */
export async function announce({ host }: Publisher, plan: Plan, outcome: Intent["outcome"]): Promise<void> {
  await host.beforeWrite?.({ outcome, targets: plan.targets ?? [] });
  if (outcome !== "unchanged") await plan.confirm?.();
}

async function leaveUnchanged(publisher: Publisher, base: Repository, plan: Plan): Promise<WriteResult> {
  await announce(publisher, plan, "unchanged");
  await plan.changes();
  await finish(publisher, "Restore missing artifacts");
  return unchanged(publisher, base);
}

/** This may be the retry of a job that died between its swap and its watermark. */
export async function unchanged(publisher: Publisher, base: Repository): Promise<WriteResult> {
  const { keyring } = publisher;
  if (
    keyring.provider.watermark &&
    (await keyring.holdsAny("timestamp", rootAuthority(base.root.signed, "timestamp")))
  ) {
    await raiseWatermark(publisher, base.timestamp);
  }
  return { outcome: "unchanged", roles: [], pending: [], state: stateOf(base.timestamp) };
}
