import { roleLayout } from "../config/layout.ts";
import { changesRule } from "../downloads/rule.ts";
import { parseDuration } from "../duration.ts";
import { TufsealError } from "../errors.ts";
import { borrowedKeys } from "../gate/borrowed-keys.ts";
import { wrongClockProblem } from "../gate/usable/clock.ts";
import type { Body, Document, Root } from "../metadata/documents.ts";
import { extensionOf } from "../metadata/extension.ts";
import { failingMargin, isFromTheFuture, lifetimeOf } from "../metadata/lifetime.ts";
import { nextVersion } from "../roles/next-version.ts";
import type { Basis, PlannedChange } from "../roles/planned-change.ts";
import type { Input } from "../schema/inputs.ts";
import { type DelegationGraph, faultsOf, isLost, type RoleNode, readGraph } from "../state/graph.ts";
import { hasMoved, type Publisher, Superseded } from "../state/job.ts";
import { canSatisfy } from "../state/needs.ts";
import { onlineSigners, type RequiredSigners, signersOf, topSigners } from "../state/required-signers.ts";
import { ownerOf } from "../trust/lookup.ts";
import { expiringCertificates, overdueKeys } from "./overdue.ts";

/** A role that is due and stays as it is. */
interface Left {
  owner: string;
  body: Body;
  why?: string;
  /** No key would help, so the job fails however much time is left. */
  unwritable?: boolean;
}

interface Due extends RequiredSigners {
  document: Document;
}

/** Works out which roles are due, which of them this job can renew, and what to say of the rest. */
export class Renewal {
  /** Roles that are due and that this job can sign but not publish, by their owner. */
  readonly toPark = new Map<string, string[]>();
  private left: Left[] = [];
  private withheld: Left[] = [];
  private unsigned: string[] = [];
  private failing: string[] = [];
  private retired: string[] = [];

  constructor(
    private readonly publisher: Publisher,
    private readonly input: Input<"refresh">,
  ) {}

  /** With `onlineOnly`, for when the other roles cannot be published. */
  async plan(basis: Basis, onlineOnly = false): Promise<PlannedChange> {
    const { live } = basis;
    const { keyring } = this.publisher;
    const [snapshot, timestamp] = onlineSigners(live, live.root.signed);
    const snapshotFault = this.whyUnwritable("snapshot", live.snapshot);
    const publishes = !snapshotFault && (await canSatisfy(keyring, [snapshot, timestamp]));
    const renewed: Due[] = [];
    // Said before anything is due, since the way out takes a new root.
    this.retired = [snapshot, timestamp].flatMap(({ owner, requirements }) => {
      return requirements.flatMap(({ authority }) => keyring.retired(owner, authority).map(({ reason }) => reason));
    });
    this.toPark.clear();
    this.left = snapshotFault
      ? [{ owner: "snapshot", body: live.snapshot.signed, why: snapshotFault, unwritable: true }]
      : [];
    for (const due of onlineOnly ? [] : await this.dueRoles(basis)) {
      if ((await canSatisfy(keyring, [due])) && publishes) {
        renewed.push(due);
        continue;
      }
      this.leave(due, due.document.signed);
      // Root's holders may all be offline, and need a change to sign once its expiry fails the job.
      const asksHolders = due.role === "root" && publishes && this.failsJob(due.document.signed);
      if (asksHolders || due.requirements.some(({ authority }) => keyring.count(authority) > 0)) {
        this.toPark.set(due.owner, [...(this.toPark.get(due.owner) ?? []), due.role]);
      }
    }

    const renewSnapshot = publishes && this.isDue(live.snapshot.signed);
    const wantsStamp = this.isDue(live.timestamp.signed) || changesRule(this.publisher.session.settings, live);
    const stamps = wantsStamp && (await canSatisfy(keyring, [timestamp]));
    if (renewed.length === 0) {
      if (!renewSnapshot && !snapshotFault && this.isDue(live.snapshot.signed))
        this.leave(snapshot, live.snapshot.signed);
      if (!renewSnapshot && !stamps && this.isDue(live.timestamp.signed)) this.leave(timestamp, live.timestamp.signed);
    }
    return {
      message: "Renew metadata",
      roles: renewed,
      // What was ready has been published, and nothing else in pending/ may keep a role from being renewed.
      queues: [],
      online: renewSnapshot || stamps ? { renewSnapshot } : undefined,
    };
  }

  async proposal(basis: Basis, owner: string): Promise<PlannedChange> {
    const renewed = (await this.dueRoles(basis)).filter((due) => due.owner === owner);
    return { message: `Renew role ${owner}`, roles: renewed, changesTrust: owner === "root" };
  }

  /** Warns of each role that is due and was not renewed, and gives those that must fail the job. */
  report(): string[] {
    const { host, keyring } = this.publisher;
    const problems = [...this.failing];
    const soonestLast = [...this.left, ...this.withheld].sort(
      (a, b) => Date.parse(b.body.expires) - Date.parse(a.body.expires),
    );
    for (const [owner, { body, why: given, unwritable }] of new Map(soonestLast.map((one) => [one.owner, one]))) {
      const { expires } = body;
      const usual = this.toPark.has(owner)
        ? `its renewal waits in pending/, for its holders to run "tufseal approve ${owner}"`
        : (keyring.absences(owner)[0] ?? 'this job has none of its keys: run "tufseal refresh" with one');
      const tense = Date.parse(expires) <= host.now().getTime() ? "expired" : "expires";
      const misdated = isFromTheFuture(body, host.now());
      const state = misdated ? `${wrongClockProblem(owner, body)}. It` : `role ${owner} ${tense} at ${expires} and`;
      const message = `${state} was not renewed: ${given ?? usual}`;
      if (unwritable || this.failsJob(body, owner)) problems.push(message);
      else host.emit({ type: "warning", message });
    }
    const unsaid = this.retired.filter((reason) => !this.left.some(({ why }) => why === reason));
    for (const message of [...this.unsigned, ...unsaid]) host.emit({ type: "warning", message });
    return problems;
  }

  private overdue(root: Root, graph: DelegationGraph): string[] {
    const { host, keyring, session } = this.publisher;
    const horizon = host.now().getTime() + failingMargin(this.input.fail_within ?? "auto", lifetimeOf(root)) * 1000;
    return [...overdueKeys(root, graph, session.layout, host.now()), ...expiringCertificates(root, horizon, keyring)];
  }

  private leave({ owner, requirements }: RequiredSigners, body: Body): void {
    const [retired] = requirements.flatMap(({ authority }) => this.publisher.keyring.retired(owner, authority));
    this.left.push({ owner, body, why: retired?.reason });
  }

  private failsJob(body: Body, owner: string = body._type): boolean {
    const margin = failingMargin(this.input.fail_within ?? "auto", this.lifetimeOf(body, owner));
    return Date.parse(body.expires) <= this.publisher.host.now().getTime() + margin * 1000;
  }

  /** As for a role of a later format. */
  private whyUnwritable(role: string, previous: Document): string | undefined {
    try {
      nextVersion(previous.signed, { role, previous, now: this.publisher.host.now() });
      return undefined;
    } catch (error) {
      if (error instanceof TufsealError) return error.message;
      throw error;
    }
  }

  private async dueRoles({ live, overlay }: Basis): Promise<Due[]> {
    const graph = await readGraph(overlay, { bins: true });
    const nodes = [...graph.values()];
    // gc may have removed the file, once another job had published.
    if (nodes.some(isLost) && (await hasMoved(this.publisher))) throw new Superseded();
    // A role that lacks signatures is never renewed.
    const isFailing = (node: RoleNode): boolean =>
      isLost(node) || (!!node.unverified && this.failsJob(node.unverified.unchecked.signed, ownerOf(node.steps[0])));
    this.failing = [...faultsOf(nodes.filter(isFailing)), ...this.overdue(live.root.signed, graph)];
    this.unsigned = faultsOf(nodes.filter((node) => !isFailing(node)));
    const due = nodes.flatMap(({ steps, verified }): Due[] => {
      return verified && this.isDue(verified.signed, ownerOf(steps[0]))
        ? [{ ...signersOf(steps), document: verified }]
        : [];
    });
    const { keyring } = this.publisher;
    await keyring.open(...new Set(due.map(({ owner }) => owner)));
    const borrowed = await borrowedKeys(live, keyring, due);
    const { root } = overlay;
    if (root && this.isDue(root.signed)) due.unshift({ ...topSigners("root", root.signed, undefined), document: root });
    this.withheld = [];
    return due.filter(({ role, owner, document, above }) => {
      // The role above a bin is written with it.
      const keeper = above && graph.get(above.role)?.verified;
      const fault = this.whyUnwritable(role, document) ?? (keeper && this.whyUnwritable(owner, keeper));
      const why = fault ?? borrowed.get(role);
      if (why) this.withheld.push({ owner, body: document.signed, why, unwritable: fault !== undefined });
      return !why;
    });
  }

  private isDue(body: Body, owner: string = body._type): boolean {
    const { within, fail_within = "auto" } = this.input;
    const margin = within ? parseDuration(within) : this.lifetimeOf(body, owner) / 2;
    const now = this.publisher.host.now();
    // However short `within` is, a role does not reach its last tenth unnoticed.
    if (fail_within === "auto" && this.failsJob(body, owner)) return true;
    return Date.parse(body.expires) - now.getTime() <= margin * 1000 || isFromTheFuture(body, now);
  }

  /** A role from another tool records none, and takes the config's. */
  private lifetimeOf(body: Body, owner: string): number {
    return extensionOf(body).lifetime ?? roleLayout(this.publisher.session.layout, owner)?.lifetime ?? lifetimeOf(body);
  }
}
