import { roleLayout } from "../config/layout.ts";
import { parseDuration } from "../duration.ts";
import type { Body } from "../metadata/documents.ts";
import { extensionOf } from "../metadata/extension.ts";
import { isFromTheFuture, lifetimeOf } from "../metadata/lifetime.ts";
import type { Input } from "../schema/inputs.ts";
import { ownerOf } from "../trust/lookup.ts";
import type { Basis, Draft } from "./draft/draft.ts";
import { hasMoved, type Publisher, Superseded } from "./job.ts";
import { borrowedKeys } from "./rules/borrowed-keys.ts";
import { wrongClockProblem } from "./rules/clock.ts";
import { faultsOf, isLost, readGraph } from "./state/graph.ts";
import { canSatisfy, onlineSigners, type RequiredSigners, signersOf, topSigners } from "./state/required-signers.ts";

/** A role that is due and stays as it is. */
interface Left {
  owner: string;
  body: Body;
  why?: string;
}

interface Due extends RequiredSigners {
  body: Body;
}

/** Works out which roles are due, which of them this job can renew, and what to say of the rest. */
export class Renewal {
  /** Roles that are due and that this job can sign but not publish, by their owner. */
  readonly toPark = new Map<string, string[]>();
  private left: Left[] = [];
  private withheld: Left[] = [];
  private unsigned: string[] = [];
  private lost: string[] = [];
  private retired: string[] = [];

  constructor(
    private readonly publisher: Publisher,
    private readonly input: Input<"refresh">,
  ) {}

  /** With `onlineOnly`, for when the other roles cannot be published. */
  async draft(basis: Basis, onlineOnly = false): Promise<Draft> {
    const { live } = basis;
    const { keyring } = this.publisher;
    const [snapshot, timestamp] = onlineSigners(live, live.root.signed);
    const publishes = await canSatisfy(keyring, [snapshot, timestamp]);
    const renewed: Due[] = [];
    // Said before anything is due, since the way out takes a new root.
    this.retired = [snapshot, timestamp].flatMap(({ owner, requirements }) => {
      return requirements.flatMap(({ authority }) => keyring.retired(owner, authority).map(({ reason }) => reason));
    });
    this.toPark.clear();
    this.left = [];
    for (const due of onlineOnly ? [] : await this.dueRoles(basis)) {
      if ((await canSatisfy(keyring, [due])) && publishes) {
        renewed.push(due);
        continue;
      }
      this.leave(due, due.body);
      // Root's holders may all be offline, and need a change to sign once its expiry fails the job.
      const asksHolders = due.role === "root" && publishes && this.failsJob(due.body);
      if (asksHolders || due.requirements.some(({ authority }) => keyring.count(authority) > 0)) {
        this.toPark.set(due.owner, [...(this.toPark.get(due.owner) ?? []), due.role]);
      }
    }

    const renewSnapshot = publishes && this.isDue(live.snapshot.signed);
    const stamps = this.isDue(live.timestamp.signed) && (await canSatisfy(keyring, [timestamp]));
    if (renewed.length === 0) {
      if (!renewSnapshot && this.isDue(live.snapshot.signed)) this.leave(snapshot, live.snapshot.signed);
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

  async proposal(basis: Basis, owner: string): Promise<Draft> {
    const renewed = (await this.dueRoles(basis)).filter((due) => due.owner === owner);
    return { message: `Renew role ${owner}`, roles: renewed, changesTrust: owner === "root" };
  }

  /** Warns of each role that is due and was not renewed, and gives those that must fail the job. */
  report(): string[] {
    const { host, keyring } = this.publisher;
    const problems = [...this.lost];
    const soonestLast = [...this.left, ...this.withheld].sort(
      (a, b) => Date.parse(b.body.expires) - Date.parse(a.body.expires),
    );
    for (const [owner, { body, why: given }] of new Map(soonestLast.map((one) => [one.owner, one]))) {
      const { expires } = body;
      const usual = this.toPark.has(owner)
        ? `its renewal waits in pending/, for its holders to run "tufseal approve ${owner}"`
        : (keyring.absences(owner)[0] ?? 'this job has none of its keys: run "tufseal refresh" with one');
      const tense = Date.parse(expires) <= host.now().getTime() ? "expired" : "expires";
      const misdated = isFromTheFuture(body, host.now());
      const state = misdated ? `${wrongClockProblem(owner, body)}. It` : `role ${owner} ${tense} at ${expires} and`;
      const message = `${state} was not renewed: ${given ?? usual}`;
      if (this.failsJob(body)) problems.push(message);
      else host.emit({ type: "warning", message });
    }
    const unsaid = this.retired.filter((reason) => !this.left.some(({ why }) => why === reason));
    for (const message of [...this.unsigned, ...unsaid]) host.emit({ type: "warning", message });
    return problems;
  }

  private leave({ owner, requirements }: RequiredSigners, body: Body): void {
    const [retired] = requirements.flatMap(({ authority }) => this.publisher.keyring.retired(owner, authority));
    this.left.push({ owner, body, why: retired?.reason });
  }

  private failsJob({ expires }: Body): boolean {
    const { fail_within: within } = this.input;
    return !!within && Date.parse(expires) <= this.publisher.host.now().getTime() + parseDuration(within) * 1000;
  }

  private async dueRoles({ live, overlay }: Basis): Promise<Due[]> {
    const nodes = [...(await readGraph(overlay, { bins: true })).values()];
    this.lost = faultsOf(nodes.filter(isLost));
    // gc may have removed the file, once another job had published.
    if (this.lost.length > 0 && (await hasMoved(this.publisher))) throw new Superseded();
    this.unsigned = faultsOf(nodes.filter((node) => !isLost(node)));
    const due = nodes.flatMap(({ steps, verified }): Due[] => {
      return verified && this.isDue(verified.signed, ownerOf(steps[0]))
        ? [{ ...signersOf(steps), body: verified.signed }]
        : [];
    });
    const { keyring } = this.publisher;
    await keyring.open(...new Set(due.map(({ owner }) => owner)));
    const borrowed = await borrowedKeys(live, keyring, due);
    this.withheld = due.flatMap(({ role, owner, body }) => {
      return borrowed.has(role) ? [{ owner, body, why: borrowed.get(role) }] : [];
    });
    const renewed = due.filter(({ role }) => !borrowed.has(role));
    const { root } = overlay;
    if (root && this.isDue(root.signed))
      renewed.unshift({ ...topSigners("root", root.signed, undefined), body: root.signed });
    return renewed;
  }

  private isDue(body: Body, owner: string = body._type): boolean {
    const { within } = this.input;
    const configured = !extensionOf(body).lifetime && roleLayout(this.publisher.session.layout, owner)?.lifetime;
    const margin = within ? parseDuration(within) : (configured || lifetimeOf(body)) / 2;
    const now = this.publisher.host.now();
    return Date.parse(body.expires) - now.getTime() <= margin * 1000 || isFromTheFuture(body, now);
  }
}
