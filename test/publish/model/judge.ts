// After each job: asks python-tuf what clients get, and holds the repository to every invariant.

import assert from "node:assert";
import { mkdirSync, readFileSync } from "node:fs";
import type { Clients } from "../../support/python-clients.ts";
import { Downloads } from "./downloads.ts";
import { contentOf, type Fact, FORGED, factsOf, hashIn, type Intent, inPart, nameOf } from "./facts.ts";
import { checkInstallers } from "./installers.ts";
import { DELEGATIONS, NAMES, namesOf, teamOf } from "./layout.ts";
import { type Facts, Ledger, type Seen } from "./ledger.ts";
import { Life, type Passage, type Past } from "./lives.ts";
import { Log } from "./log.ts";
import { PROJECTS } from "./projects.ts";
import {
  COPY_KINDS,
  type CopyKind,
  checkCopies,
  checkNamesAreGone,
  checkNamesAreStored,
  type Ending,
  Signatures,
} from "./reach.ts";
import { Reader } from "./readers.ts";
import { hasMetadata, readMetadata, readProposal, readStore, type Stored, waitingDigests } from "./store.ts";
import { shapeOf, wantedShape } from "./trust-shape.ts";
import { Waiting } from "./waiting.ts";
import { AS_CONSUMER, DAY, type World } from "./world.ts";

/** A state that clients have seen whole, and that `recover` can go back to. */
export interface Moment {
  stored: Stored;
  facts: Facts;
  pasts: Past[];
  liveUntil: number;
}

export interface Event extends Ending {
  /** What the job did, if it says that it is done. */
  done?: Intent;
  /** What a killed job may have done: all of it, or none. */
  perhaps?: Intent;
  /** What any new change in `pending/` is for. */
  parked?: Intent;
  /** The repository has gone back to this moment, and keeps these revocations from the time since. */
  backTo?: { moment: Moment; kept: ReadonlySet<string> };
}

/** The second is in the stored repositories. */
const NEED_TWO = ["dual", "server"];

export class Judge {
  readonly ledger = new Ledger();
  readonly waiting = new Waiting();
  readonly lives = { pkg: new Life("pkg"), app: new Life("app") };
  readonly signatures = new Signatures();
  readonly downloads = new Downloads();
  history: Moment[] = [];
  stored!: Stored;
  seen!: Seen;
  /** python-tuf's complaint, if a role had expired when it last looked. */
  expired: string | undefined;
  /** The role files that were lost or forged, as `VERSION.ROLE`. */
  readonly damage = new Set<string>();
  private readonly highest = new Map<string, number>();
  private readonly readers: Reader[];
  private readonly log: Log;
  /** Whether the store has gone back to an earlier moment. */
  private hasReturned = false;
  /** What the last check ended with. */
  private judged!: { stored: Stored; seen: Seen };

  constructor(
    private readonly world: World,
    private readonly clients: Clients,
  ) {
    this.log = new Log(world.store, world.checkpoints);
    this.readers = PROJECTS.map((project) => new Reader(world, this.lives[project]));
  }

  /** Takes what the store holds at the start as released. */
  async begin(): Promise<void> {
    await this.look();
    this.ledger.facts.live = new Set(this.seen.live);
    this.judged = { stored: this.stored, seen: this.seen };
    this.waiting.present = waitingDigests(this.world.store);
    this.remember(undefined);
  }

  hasExpiredRole(): boolean {
    return bodiesOf(this.stored).some(([, { expires }]) => Date.parse(expires) <= this.world.now);
  }

  isSound(): boolean {
    return this.seen.broken.size + this.seen.nearDamage.size === 0;
  }

  isMisdated(): boolean {
    return misdated(this.stored, this.world.now, 0).length > 0;
  }

  /** The kinds of further names that the repository keeps. */
  copies(stored = this.stored): CopyKind[] {
    return COPY_KINDS.filter((kind) => stored.timestamp["x-tufseal"].copies?.includes(kind));
  }

  /** The entries of one team's roles, or of all. */
  listed(team?: string): Fact[] {
    const roles = [...this.stored.roles].filter(([role]) => !team || teamOf(role) === team);
    return listedIn(roles).filter((one) => contentOf(one) !== FORGED);
  }

  /** The forged entries that `witness` has signed for a team. */
  adopted(team: string): Fact[] {
    const roles = [...this.stored.roles].filter(([role]) => teamOf(role) === team);
    return listedIn(roles).filter((one) => contentOf(one) === FORGED && this.seen.live.has(one));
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
      // What a forger wrote counts once `witness` has signed it.
      ...listedIn([...roles].filter(([role]) => !this.damage.has(fileOf(role)))),
      ...listedIn(cutOff.map(({ name }) => [name, readMetadata(this.world.store, fileOf(name)).signed])),
    ];
  }

  /** `written` lists the paths that have changed, where that is known. */
  async check(event: Event, written?: readonly string[]): Promise<void> {
    const { done, perhaps, parked, backTo } = event;
    const { world, ledger, waiting } = this;
    const before = this.stored;
    const filesChanged = written?.length !== 0;
    if (!written || written.some((path) => !path.startsWith("pending/"))) await this.look();
    const served = ledger.facts.live;
    if (backTo) {
      ledger.returnTo(backTo.moment.facts, backTo.kept);
      for (const [at, project] of PROJECTS.entries())
        this.lives[project].past = structuredClone(backTo.moment.pasts[at]);
    }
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
    const { live } = ledger.facts;
    ledger.advance(this.seen, intents);
    const passage = { before: live, after: ledger.facts.live, intents };
    this.advanceLives(passage);
    const undone = { before: served, after: passage.after, intents: [{ withdraws: true, mayDrop: [...served] }] };
    await this.checkReach(passage, backTo ? undone : passage, event);
    waiting.settle(published);
    this.checkVersions();
    this.hasReturned ||= backTo !== undefined;
    if (world.start.log) this.log.check(this.stored, this.isSound(), this.hasReturned || this.damage.size > 0);
    if (!backTo) {
      this.checkExpiry(before);
      const [had, has] = [before, this.stored].map(({ timestamp }) => timestamp["x-tufseal"].config_commit);
      assert(has || !had, "the config's commit is forgotten");
    }
    await this.checkReaders();
    if (filesChanged && (waiting.open.length > 0 || this.seen.broken.size > broken)) await this.checkStatus(intents);
    this.remember(before);
    this.judged = { stored: this.stored, seen: this.seen };
  }

  private advanceLives(passage: Passage): void {
    const unsound = [this.judged.seen, this.seen].flatMap(({ broken, nearDamage }) => [
      ...broken.keys(),
      ...nearDamage,
    ]);
    for (const project of PROJECTS) {
      const isHurt = unsound.some((name) => name.startsWith(`${project}/`));
      const isEmptied = passage.intents.some(({ emptied }) => emptied?.includes(project));
      this.lives[project].advance(passage, isHurt || isEmptied);
      if (unsound.some((name) => name.startsWith("stable/"))) this.lives[project].past.previous = undefined;
    }
  }

  /** `seenByClients` differs from `passage` in a recovery, which starts from an earlier moment. */
  private async checkReach(passage: Passage, seenByClients: Passage, ending: Ending): Promise<void> {
    const { world, seen, judged } = this;
    if (checkCopies(passage, seen, ending).length > 0) {
      const { result } = await world.run("status", {});
      assert(!result || result.problems.length > 0, "status passes although a channel serves what is withdrawn");
    }
    for (const kind of this.copies()) {
      checkNamesAreStored(world, kind, seen);
      if (this.copies(judged.stored).includes(kind))
        checkNamesAreGone(world, kind, seenByClients, judged.seen, seen, ending);
    }
    // Clients get no installer from a forged role.
    if (![...seen.broken.keys()].some((name) => name.startsWith("stable/"))) checkInstallers(world.store, this.stored);
    this.downloads.check(world.store, judged, this.stored, seen, ending);
    const { live, unsure } = this.ledger.facts;
    if (world.start.registry) this.signatures.check(seen, [...live, ...unsure], ending);
  }

  async checkReaders(always = false): Promise<void> {
    if (this.seen.broken.size + this.seen.nearDamage.size > 0 || this.hasExpiredRole()) return;
    for (const reader of this.readers) await reader.check(this.seen.live, always);
  }

  async look(): Promise<void> {
    this.stored = readStore(this.world.store);
    const { live, unsure } = this.ledger.facts;
    const { seen, expired } = await this.ask("repository", [...this.listed(), ...live, ...unsure]);
    const damaged = [...this.stored.versions].filter(([role, version]) => this.damage.has(`${version}.${role}`));
    this.seen = { ...seen, nearDamage: new Set(damaged.flatMap(([role]) => namesOf(teamOf(role)))) };
    this.expired = expired;
  }

  /** What clients get from a store, under the fixed names and those of these facts. A warm one must get what a cold one does. */
  async ask(folder: string, facts: readonly Fact[]) {
    const [store, caches] = [folder, `${folder}-clients`].map((name) => this.world.path(name));
    mkdirSync(caches, { recursive: true });
    const names = [...new Set([...NAMES, ...facts.map(nameOf)])];
    const root = readFileSync(`${store}/metadata/1.root.json`, "utf8");
    const { cold, warm } = await this.clients.ask({ store, root, caches, names, now: this.world.now / 1000 });
    const seen = { live: new Set<Fact>(), broken: new Map<string, string>(), hashes: new Map<string, string>() };
    for (const name of names) {
      const { entry, error } = cold.targets[name];
      if (error) seen.broken.set(name, error);
      if (entry && entry.custom?.tufseal?.stored !== false) seen.hashes.set(name, hashIn(entry));
      for (const one of factsOf(name, entry)) seen.live.add(one);
      const [got, wanted] = [warm, cold].map(({ targets }) => JSON.stringify(targets[name]));
      assert(
        error || got === wanted,
        `a client with a cache does not follow: for ${name} it gets ${got}, not ${wanted}`,
      );
    }
    return { seen, expired: cold.expired ?? warm.expired };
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
    const { result } = await this.world.run("status", AS_CONSUMER);
    if (!result) return assert(this.seen.broken.size > 0, "status cannot read a repository that clients can");
    // A backup may lack an approval, and so does the queue of an approver who was killed.
    for (const { digest, state } of result.pending) {
      const roles = state === "stale" ? [...readProposal(this.world.store, digest)] : [];
      if (roles.some(([role, { signatures }]) => NEED_TWO.includes(role) && signatures.length < 2))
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
    const pasts = PROJECTS.map((project) => structuredClone(this.lives[project].past));
    history.push({ stored, facts: structuredClone(this.ledger.facts), pasts, liveUntil: world.now });
  }
}

export function bodiesOf({ root, timestamp, snapshot, roles }: Stored) {
  return [...Object.entries({ root, timestamp, snapshot }), ...roles];
}

/** The roles that last longer than their lifetime allows. */
export function misdated(stored: Stored, now: number, margin = DAY): string[] {
  return bodiesOf(stored).flatMap(([role, body]) =>
    Date.parse(body.expires) - now < body["x-tufseal"].lifetime * 1000 + Math.max(margin, 1000) ? [] : [role],
  );
}

function listedIn(roles): Fact[] {
  return roles.flatMap(([, { targets }]) => Object.keys(targets).flatMap((name) => factsOf(name, targets[name])));
}
