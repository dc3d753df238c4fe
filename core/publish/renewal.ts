import { parseDuration } from "../duration.ts";
import type { Body } from "../metadata/documents.ts";
import type { Input } from "../schema/inputs.ts";
import { borrowedKeys } from "./borrowed-keys.ts";
import type { Edit } from "./changes.ts";
import { onlineDuties } from "./commit.ts";
import { lifetimeOf } from "./next-version.ts";
import type { Ground, Plan } from "./publish.ts";
import type { Publisher } from "./publisher.ts";
import { canSatisfy, type Duty, dutyOf, topDuty } from "./requirements.ts";
import { requireIntact, survey } from "./survey.ts";

/** A role that is due and stays as it is. */
interface Left {
  owner: string;
  body: Body;
  why?: string;
}

/** Works out which roles are due, which of them this job can renew, and what to say of the rest. */
export class Renewal {
  /** Roles that are due and that this job can sign but not publish, by their owner. */
  readonly toPark = new Map<string, string[]>();
  private left: Left[] = [];
  private withheld: Left[] = [];
  private unsigned: string[] = [];

  constructor(
    private readonly publisher: Publisher,
    private readonly input: Input<"refresh">,
  ) {}

  async plan(ground: Ground): Promise<Plan> {
    const { base } = ground;
    const { keyring } = this.publisher;
    const [snapshot, timestamp] = onlineDuties(base, base.root.signed) as [Duty, Duty];
    const publishes = await canSatisfy(keyring, [snapshot, timestamp]);
    const edits: Edit[] = [];
    this.toPark.clear();
    this.left = [];
    for (const edit of await this.dueRoles(ground)) {
      if ((await canSatisfy(keyring, [edit])) && publishes) {
        edits.push(edit);
        continue;
      }
      this.left.push({ owner: edit.owner, body: edit.previous?.signed as Body });
      if (edit.requirements.some(({ authority }) => keyring.count(authority) > 0)) {
        this.toPark.set(edit.owner, [...(this.toPark.get(edit.owner) ?? []), edit.role]);
      }
    }

    const renewSnapshot = publishes && this.isDue(base.snapshot.signed);
    const stamps = this.isDue(base.timestamp.signed) && (await canSatisfy(keyring, [timestamp]));
    if (edits.length === 0) {
      if (!renewSnapshot && this.isDue(base.snapshot.signed))
        this.left.push({ owner: "snapshot", body: base.snapshot.signed });
      if (!renewSnapshot && !stamps && this.isDue(base.timestamp.signed))
        this.left.push({ owner: "timestamp", body: base.timestamp.signed });
    }
    return {
      message: "Renew metadata",
      edits,
      // What was ready has been published, and nothing else in pending/ may keep a role from being renewed.
      owners: [],
      online: renewSnapshot || stamps ? { renewSnapshot } : undefined,
      changes: async () => [],
    };
  }

  async proposal(ground: Ground, owner: string): Promise<Plan> {
    const edits = (await this.dueRoles(ground)).filter((edit) => edit.owner === owner);
    return { message: `Renew role ${owner}`, edits, structural: owner === "root", changes: async () => [] };
  }

  /** Warns of each role that is due and was not renewed, and gives those that must fail the job. */
  report(): string[] {
    const { host, keyring } = this.publisher;
    const horizon = host.now().getTime() + parseDuration(this.input.fail_within ?? "0s") * 1000;
    const problems: string[] = [];
    const soonestLast = [...this.left, ...this.withheld].sort(
      (a, b) => Date.parse(b.body.expires) - Date.parse(a.body.expires),
    );
    for (const [owner, { body, why: given }] of new Map(soonestLast.map((one) => [one.owner, one]))) {
      const { expires } = body;
      const usual = this.toPark.has(owner)
        ? "its renewal waits in pending/"
        : (keyring.absences(owner)[0] ?? "its key is not at hand");
      const tense = Date.parse(expires) <= host.now().getTime() ? "expired" : "expires";
      const message = `role ${owner} ${tense} at ${expires} and was not renewed: ${given ?? usual}`;
      if (this.input.fail_within && Date.parse(expires) <= horizon) problems.push(message);
      else host.emit({ type: "warning", message });
    }
    for (const message of this.unsigned) host.emit({ type: "warning", message });
    return problems;
  }

  private async dueRoles({ base, view }: Ground): Promise<Edit[]> {
    const graph = requireIntact(await survey(view, { bins: true }));
    // Renewing a role that is short of signatures would adopt its content unseen.
    this.unsigned = [...graph.values()].flatMap(({ failure }) => failure?.message ?? []);
    const due = [...graph.values()].flatMap(({ steps, document, failure }): Edit[] => {
      return document && !failure && this.isDue(document.signed) ? [{ ...dutyOf(steps), previous: document }] : [];
    });
    const { keyring } = this.publisher;
    await keyring.open(...new Set(due.map(({ owner }) => owner)));
    const borrowed = await borrowedKeys(base, keyring, due);
    this.withheld = due.flatMap(({ role, owner, previous }) => {
      return borrowed.has(role) ? [{ owner, body: previous?.signed as Body, why: borrowed.get(role) }] : [];
    });
    const edits = due.filter(({ role }) => !borrowed.has(role));
    const { root } = view;
    if (root && this.isDue(root.signed)) edits.unshift({ ...topDuty("root", root.signed, undefined), previous: root });
    return edits;
  }

  private isDue(body: Body): boolean {
    const { within } = this.input;
    const margin = within ? parseDuration(within) : lifetimeOf(body) / 2;
    return Date.parse(body.expires) - this.publisher.host.now().getTime() <= margin * 1000;
  }
}
