// After each job: asks python-tuf what clients get, and holds the repository to every invariant.
import assert from "node:assert";
import { readFileSync } from "node:fs";
import type { Clients } from "../../support/python-clients.ts";
import { contentOf, type Fact, FORGED, factsOf, type Intent, inPart } from "./facts.ts";
import { DELEGATIONS, NAMES, namesOf, teamOf } from "./layout.ts";
import { type Facts, Ledger, type Seen } from "./ledger.ts";
import { hasMetadata, readMetadata, readProposal, readStore, type Stored, waitingDigests } from "./store.ts";
import { shapeOf, wantedShape } from "./trust-shape.ts";
import { Waiting } from "./waiting.ts";
import { DAY, type World } from "./world.ts";

/** A state that clients have seen whole, and that `recover` can go back to. */
export interface Moment {
  stored: Stored;
  facts: Facts;
  liveUntil: number;
}

export interface Event {
  /** What the job did, if it says that it is done. */
  done?: Intent;
  /** What a killed job may have done: all of it, or none. */
  perhaps?: Intent;
  /** What any new change in `pending/` is for. */
  parked?: Intent;
  /** The repository has gone back to this moment. */
  backTo?: Moment;
}

export class Judge {
  readonly ledger = new Ledger();
  readonly waiting = new Waiting();
  history: Moment[] = [];
  stored!: Stored;
  seen!: Seen;
  /** python-tuf's complaint, if a role had expired when it last looked. */
  expired: string | undefined;
  /** The role files that were lost or forged, as `VERSION.ROLE`. */
  readonly damage = new Set<string>();
  private readonly highest = new Map<string, number>();

  constructor(
    private readonly world: World,
    private readonly clients: Clients,
  ) {}

  /** The entries of one team's roles, or of all. */
  listed(team?: string): Fact[] {
    const roles = [...this.stored.roles].filter(([role]) => !team || teamOf(role) === team);
    return listedIn(roles).filter((one) => contentOf(one) !== FORGED);
  }

  /** What a role that is emptied may bring to light: also the entries of a role whose parent's file is lost. */
  uncoverable(): Fact[] {
    const { roles, versions } = this.stored;
    const fileOf = (role: string) => `${versions.get(role)}.${role}`;
    const cutOff = DELEGATIONS.filter(
      ({ name, parent }) => parent && !roles.has(parent) && hasMetadata(this.world.store, fileOf(name)),
    );
    return [
      ...this.listed(),
      ...listedIn(cutOff.map(({ name }) => [name, readMetadata(this.world.store, fileOf(name)).signed])),
    ];
  }

  /** `written` lists the paths that have changed, where that is known. */
  async check({ done, perhaps, parked, backTo }: Event, written?: readonly string[]): Promise<void> {
    const { world, ledger, waiting } = this;
    const before = this.stored;
    const filesChanged = written?.length !== 0;
    if (!written || written.some((path) => !path.startsWith("pending/"))) await this.look();
    if (backTo) ledger.facts = structuredClone(backTo.facts);
    if (filesChanged) waiting.present = waitingDigests(world.store);
    for (const digest of waiting.present) {
      if (parked && !waiting.changes.has(digest)) waiting.park(digest, parked);
      const change = waiting.changes.get(digest);
      if (change?.intents[0].trust) change.wanted ??= wantedShape(world.store, this.stored, digest);
    }
    const published = backTo ? [] : this.stored.published.filter((digest) => !before.published.includes(digest));
    const intents = [...waiting.intentsOf(published), ...(done ? [done] : [])];
    if (perhaps && ledger.unexplained(this.seen, intents).length > 0) intents.push(perhaps);
    else if (perhaps) intents.push({ ...inPart(perhaps), trust: undefined });
    const broken = ledger.facts.broken.size;
    ledger.advance(this.seen, intents);
    waiting.settle(published);
    this.checkVersions();
    if (before && !backTo) this.checkExpiry(before);
    if (filesChanged && (waiting.open.length > 0 || this.seen.broken.size > broken)) await this.checkStatus(intents);
    this.remember(before);
  }

  /** A warm client must get whatever a cold one does. */
  async look(): Promise<void> {
    const { store, folder, now } = this.world;
    const root = readFileSync(this.world.path("repository/metadata/1.root.json"), "utf8");
    const { cold, warm } = await this.clients.ask({ store, root, caches: folder, names: NAMES, now: now / 1000 });
    for (const name of NAMES.filter((one) => !cold.targets[one].error)) {
      const [got, wanted] = [warm, cold].map(({ targets }) => JSON.stringify(targets[name]));
      assert(got === wanted, `a client with a cache does not follow: for ${name} it gets ${got}, not ${wanted}`);
    }
    this.stored = readStore(store);
    this.expired = cold.expired ?? warm.expired;
    const damaged = [...this.stored.versions].filter(([role, version]) => this.damage.has(`${version}.${role}`));
    this.seen = {
      live: new Set(NAMES.flatMap((name) => factsOf(name, cold.targets[name].entry))),
      broken: new Map(NAMES.flatMap((name) => (cold.targets[name].error ? [[name, cold.targets[name].error]] : []))),
      nearDamage: new Set(damaged.flatMap(([role]) => namesOf(teamOf(role)))),
    };
  }

  /** As clients do when the online keys change. Root and timestamp still never go down. */
  forgetVersions(): void {
    for (const role of this.highest.keys()) if (role !== "root" && role !== "timestamp") this.highest.delete(role);
  }

  private checkVersions(): void {
    for (const [role, highest] of this.highest) {
      const version = this.stored.versions.get(role) ?? 0;
      assert(version >= highest, `a version has gone down: ${role}, from ${highest} to ${version}`);
    }
    for (const [role, version] of this.stored.versions) this.highest.set(role, version);
  }

  /** Only the passing of time makes a role expire. */
  private checkExpiry(before: Stored): void {
    const expired = (stored: Stored) =>
      new Set(bodiesOf(stored).flatMap(([role, { expires }]) => (Date.parse(expires) <= this.world.now ? [role] : [])));
    // What a fast clock wrote cannot show that a later job's clock is slow.
    const known = new Set([...expired(before), ...misdated(before, this.world.now)]);
    for (const role of expired(this.stored)) {
      const isNew = this.stored.versions.get(role) !== before.versions.get(role);
      assert(!isNew || known.has(role), `a role was published expired: ${role}`);
    }
  }

  /** `status` fails whenever clients do, and names each lost change. */
  async checkStatus(done: Intent[] = []): Promise<void> {
    const { result } = await this.world.run("status", {});
    if (!result) return assert(this.seen.broken.size > 0, "status cannot read a repository that clients can");
    // A backup may lack an approval, and so does the queue of an approver who was killed.
    for (const { digest, state } of result.pending) {
      const dual = state === "stale" && readProposal(this.world.store, digest).get("dual");
      if (dual && dual.signatures.length < 2)
        Object.assign(this.waiting.changes.get(digest) ?? {}, { wasReady: false });
    }

    this.waiting.update(result.pending, this.ledger, shapeOf(this.stored), done);
    this.waiting.checkReported("status", result.problems);
    const [failure] = this.seen.broken.values();
    assert(!failure || result.problems.length > 0, `status passes although clients fail: ${failure}`);
  }

  private remember(before: Stored | undefined): void {
    const { stored, history, world } = this;
    const last = history.at(-1);
    if (last && last.stored.snapshot.version === before?.snapshot.version) last.liveUntil = world.now;
    if (
      this.seen.broken.size + this.seen.nearDamage.size > 0 ||
      last?.stored.snapshot.version === stored.snapshot.version
    )
      return;
    history.push({ stored, facts: structuredClone(this.ledger.facts), liveUntil: world.now });
  }
}

export function bodiesOf({ root, timestamp, snapshot, roles }: Stored) {
  return [...Object.entries({ root, timestamp, snapshot }), ...roles];
}

/** The roles that last longer than their lifetime allows. */
export function misdated(stored: Stored, now: number): string[] {
  return bodiesOf(stored).flatMap(([role, body]) =>
    Date.parse(body.expires) - now < body["x-tufseal"].lifetime * 1000 + DAY ? [] : [role],
  );
}

function listedIn(roles): Fact[] {
  return roles.flatMap(([, { targets }]) => Object.keys(targets).flatMap((name) => factsOf(name, targets[name])));
}
