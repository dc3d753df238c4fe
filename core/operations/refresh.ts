import { parseDuration } from "../duration.ts";
import type { Body } from "../metadata/documents.ts";
import { shortId } from "../metadata/signatures.ts";
import { readBase } from "../publish/base.ts";
import type { Edit } from "../publish/changes.ts";
import { onlineDuties } from "../publish/commit.ts";
import { lifetimeOf } from "../publish/next-version.ts";
import { describeProposals } from "../publish/pending/describe.ts";
import { Desk } from "../publish/pending/desk.ts";
import { type Ground, type Plan, publish } from "../publish/publish.ts";
import { openPublisher, type Publisher, replay } from "../publish/publisher.ts";
import { canSatisfy, type Duty, dutyOf, topDuty } from "../publish/requirements.ts";
import { requireIntact, survey } from "../publish/survey.ts";
import { View } from "../publish/view.ts";
import type { Proposal, RefreshResult, WriteResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";

/** Countersigns what is ready, then renews what is due. */
export async function refresh(session: Session, input: Input<"refresh">): Promise<RefreshResult> {
  const publisher = await openPublisher(session);
  const { results, countersigned, waiting } = await countersignReady(publisher);
  const renewal = new Renewal(publisher, input);
  results.push(await publish(publisher, (ground) => renewal.plan(ground)));
  const problems = renewal.report();
  for (const owner of renewal.toPark) {
    // A change that waits renews the role as well, and a second one would only go stale.
    if (waiting.some(({ role, state }) => role === owner && (state === "waiting" || state === "ready"))) continue;
    results.push(await publish(publisher, (ground) => renewal.proposal(ground, owner)));
  }
  const outcome = (["published", "parked"] as const).find((one) => results.some((result) => result.outcome === one));
  const roles = new Map(results.flatMap((result) => result.roles).map((one) => [one.role, one]));
  const { state } = results.at(-1) as WriteResult;
  const pending = results.flatMap((result) => result.pending);
  return { outcome: outcome ?? "unchanged", roles: [...roles.values()], pending, state, countersigned, problems };
}

async function countersignReady(publisher: Publisher) {
  const { host } = publisher;
  const results: WriteResult[] = [];
  const countersigned: string[] = [];
  let waiting: Proposal[] = [];
  for (let more = true; more; ) {
    more = await replay(publisher, async () => {
      const base = await readBase(publisher);
      requireIntact(await survey(new View(base), { bins: true }));
      const desk = await Desk.open(publisher, base);
      const ready = await desk.publishable();
      waiting = describeProposals(desk.reviewed.filter((one) => !ready.some(({ digest }) => digest === one.digest)));
      if (ready.length === 0) return false;
      await host.beforeWrite?.({ outcome: "published", targets: [] });
      results.push(await desk.countersign(ready));
      countersigned.push(...ready.map(({ digest }) => digest));
      return waiting.some(({ state }) => state === "ready");
    });
  }
  for (const { digest, role, state, reason } of waiting) {
    const type = state === "stale" || state === "invalid" ? "warning" : "info";
    host.emit({ type, message: `the change ${shortId(digest)} to role ${role} is ${state}: ${reason}` });
  }
  return { results, countersigned, waiting };
}

class Renewal {
  /** Roles that are due, and that this job can sign but not publish. */
  toPark: string[] = [];
  private left: { owner: string; body: Body }[] = [];
  private unsigned: string[] = [];

  constructor(
    private readonly publisher: Publisher,
    private readonly input: Input<"refresh">,
  ) {}

  async plan({ base, view }: Ground): Promise<Plan> {
    const { keyring } = this.publisher;
    const [snapshot, timestamp] = onlineDuties(base, base.root.signed) as [Duty, Duty];
    const publishes = await canSatisfy(keyring, [snapshot, timestamp]);
    const edits: Edit[] = [];
    const toPark = new Set<string>();
    this.left = [];
    for (const edit of await this.dueRoles(view)) {
      if ((await canSatisfy(keyring, [edit])) && publishes) {
        edits.push(edit);
        continue;
      }
      this.left.push({ owner: edit.owner, body: edit.previous?.signed as Body });
      if (edit.requirements.some(({ authority }) => keyring.count(authority) > 0)) toPark.add(edit.owner);
    }
    this.toPark = [...toPark];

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
      online: renewSnapshot || stamps ? { renewSnapshot } : undefined,
      changes: async () => [],
    };
  }

  async proposal({ view }: Ground, owner: string): Promise<Plan> {
    const edits = (await this.dueRoles(view)).filter((edit) => edit.owner === owner);
    return { message: `Renew role ${owner}`, edits, structural: owner === "root", changes: async () => [] };
  }

  /** Warns of each role that is due and was not renewed, and gives those that must fail the job. */
  report(): string[] {
    const { host, keyring } = this.publisher;
    const horizon = host.now().getTime() + parseDuration(this.input.fail_within ?? "0s") * 1000;
    const problems: string[] = [];
    const soonestLast = this.left.toSorted((a, b) => Date.parse(b.body.expires) - Date.parse(a.body.expires));
    for (const [owner, { expires }] of new Map(soonestLast.map((one) => [one.owner, one.body]))) {
      const why = this.toPark.includes(owner)
        ? "its renewal waits in pending/"
        : (keyring.absences(owner)[0] ?? "its key is not at hand");
      const tense = Date.parse(expires) <= host.now().getTime() ? "expired" : "expires";
      const message = `role ${owner} ${tense} at ${expires} and was not renewed: ${why}`;
      if (this.input.fail_within && Date.parse(expires) <= horizon) problems.push(message);
      else host.emit({ type: "warning", message });
    }
    for (const message of this.unsigned) host.emit({ type: "warning", message });
    return problems;
  }

  private async dueRoles(view: View): Promise<Edit[]> {
    const graph = requireIntact(await survey(view, { bins: true }));
    // Renewing a role that is short of signatures would adopt its content unseen.
    this.unsigned = [...graph.values()].flatMap(({ failure }) => failure?.message ?? []);
    const edits = [...graph.values()].flatMap(({ steps, document, failure }): Edit[] => {
      return document && !failure && this.isDue(document.signed) ? [{ ...dutyOf(steps), previous: document }] : [];
    });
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
