// What has happened to each release of the two projects, and the invariants on order, wholeness, `keep` and channels.
import assert from "node:assert";
import { all, type Fact, type Intent, isDraft, nameOf, plainReleaseOf, releaseOf } from "./facts.ts";
import {
  areComparable,
  channelOf,
  heldIn,
  highestOf,
  lineOf,
  originalOf,
  type Project,
  prefixOf,
  projectOf,
  publishedIn,
  rankOf,
  releasesIn,
} from "./projects.ts";

/** What is certain of one project. What is not certain is left out, and is not judged. */
export interface Past {
  /** `EARLIER LATER`, for pairs of releases. */
  order: Set<string>;
  /** The releases that must come back before any release that is published after they went. */
  placed: Set<string>;
  /** The releases that were pruned or revoked as a whole. */
  gone: Set<string>;
  /** What was replaced, or revoked by name. */
  lost: Set<Fact>;
  /** What gave up its moving name. */
  moved: Set<Fact>;
  /** What the channel held before. */
  previous?: string;
}

export const noPast = (): Past => ({
  order: new Set(),
  placed: new Set(),
  gone: new Set(),
  lost: new Set(),
  moved: new Set(),
});

/** One step, as clients saw it. */
export interface Passage {
  before: Set<Fact>;
  after: Set<Fact>;
  intents: Intent[];
}

export class Life {
  past = noPast();
  /** Every file that a release may have had. Like the next, it outlasts a recovery. */
  readonly had = new Set<Fact>();
  /** The releases that may have a position from before they were listed. */
  readonly touched = new Set<string>();

  constructor(readonly project: Project) {}

  isEarlier = (one: string, other: string): boolean => this.past.order.has(`${one} ${other}`);

  /** Undefined where the model cannot tell. */
  isWhole(release: string, live: Set<Fact>): boolean | undefined {
    const own = (facts: Iterable<Fact>) => [...facts].filter((one) => plainReleaseOf(one) === release).map(nameOf);
    const held = new Set(publishedIn(this.project, live).map(nameOf));
    const moved = own(this.past.moved);
    if (own(this.past.lost).length > 0 || moved.some((name) => !held.has(name))) return false;
    const has = [...own(live), ...moved];
    return own(this.had).every((name) => has.includes(name)) || undefined;
  }

  /** Takes the order in which a reader is given the releases. */
  observe(releases: readonly string[]): void {
    for (const [at, one] of releases.entries()) {
      for (const later of releases.slice(at + 1)) {
        assert(!this.isEarlier(later, one), `the order of releases has changed: ${one} is now before ${later}`);
        this.past.order.add(`${one} ${later}`);
      }
    }
  }

  /** `isShaken`: the role is damaged, or is being emptied, and so may lose its records. */
  advance(passage: Passage, isShaken: boolean): void {
    const { project } = this;
    const { before, after, intents } = passage;
    for (const one of [...after, ...all(intents, "adds", "mayAdd")]) if (projectOf(one) === project) this.had.add(one);
    for (const intent of intents) {
      const taken = all([intent], "revokes", "replaces", "mayDrop");
      const added = new Set([...all([intent], "adds", "mayAdd")].map(releaseOf));
      for (const one of taken)
        if (!isDraft(one) || !added.has(plainReleaseOf(one))) this.touched.add(plainReleaseOf(one));
      for (const release of intent.restores ? added : []) {
        this.touched.add(release);
        this.past.gone.delete(release);
      }
    }
    if (isShaken) {
      this.past = noPast();
      for (const one of this.had) this.touched.add(plainReleaseOf(one));
      return;
    }
    for (const release of releasesIn(project, after))
      assert(!this.past.gone.has(release), `a revoked or pruned release is back: ${release}`);
    const pruned = this.prunedIn(passage);
    for (const release of pruned) this.checkPruned(release, passage);
    this.checkChannel(passage);
    this.recordLosses(passage, pruned);
    this.recordOrder(releasesIn(project, before), releasesIn(project, after), passage);
  }

  /** The releases that lost a file which only `keep` may have taken. */
  private prunedIn({ before, after, intents }: Passage): Set<string> {
    const [prunable, otherwise] = [all(intents, "mayPrune"), all(intents, "revokes", "replaces", "mayDrop")];
    const went = publishedIn(this.project, before).filter((one) => !after.has(one));
    return new Set(went.filter((one) => prunable.has(one) && !otherwise.has(one)).map(releaseOf));
  }

  private checkPruned(release: string, { before, after, intents }: Passage): void {
    const { project } = this;
    const spares = (holds: boolean, what: string) => assert(!holds, `keep has pruned ${what}: ${release}`);
    spares(releasesIn(project, after).has(release) && intents.length === 1, "a part of a release");
    spares(heldIn(project, after) === release, "what a channel holds");
    const [{ keeps }] = intents;
    if (intents.length > 1 || !keeps) return;
    spares(this.past.previous === release, "what a channel held before");
    const lineFor = (one: string) => (project === "app" ? lineOf(one, keeps.per) : "");
    const line = [...releasesIn(project, before).add(keeps.release)].filter((one) => lineFor(one) === lineFor(release));
    const others = line.filter((one) => one !== release);
    spares(others.filter((one) => !this.isEarlier(one, release)).length < keeps.count, "one of the newest releases");
    if (prefixOf(release) === undefined) return;
    const rivals = others.filter((one) => areComparable(one, release));
    spares(
      rivals.every((one) => rankOf(one) < rankOf(release)),
      "the highest version",
    );
    const whole = rivals.filter((one) => this.isWhole(one, after) !== false);
    spares(!!this.isWhole(release, before) && highestOf([release, ...whole]) === release, "the latest release");
  }

  private checkChannel({ before, after, intents }: Passage): void {
    const { project, past } = this;
    const [from, to] = [heldIn(project, before), heldIn(project, after)];
    for (const copy of [...after].filter((one) => channelOf(one) === project && !before.has(one))) {
      const isGone = past.gone.has(releaseOf(copy));
      assert(!isGone, `a revoked or pruned release has reached a channel: ${originalOf(copy)}`);
    }
    const moving = intents.filter((one) => [...all([one], "adds", "revokes", "mayAdd", "mayDrop")].some(channelOf));
    const isPromotion = moving.length === 1 && !!moving[0].promotes;
    if (from === to && moving.length <= 1) return;
    past.previous = isPromotion && to ? from : undefined;
    if (!isPromotion || !from || !to || moving[0].rollsBack) return;
    const isListed = releasesIn(project, before).has(from) && intents.length === 1;
    const isBack = areComparable(to, from) ? rankOf(to) < rankOf(from) : isListed && this.isEarlier(to, from);
    assert(!isBack, `a channel has gone back unasked: from ${from} to ${to}`);
  }

  private recordLosses({ before, after, intents }: Passage, pruned: Set<string>): void {
    const { gone, lost, moved } = this.past;
    const listed = releasesIn(this.project, after);
    for (const one of publishedIn(this.project, before).filter((one) => !after.has(one))) {
      const [cause, ...more] = intents.filter((intent) => all([intent], "revokes", "replaces", "mayDrop").has(one));
      if (!cause || more.length > 0) continue;
      const isRevoked = cause.revokes?.includes(one);
      if (cause.moves?.includes(one)) moved.add(one);
      else if (cause.replaces?.includes(one) || (isRevoked && cause.bansBytes)) lost.add(one);
      else if (isRevoked && cause.revokesRelease) pruned.add(releaseOf(one));
    }
    for (const one of all(intents, "firstSaw")) if (moved.delete(one)) lost.add(one);
    const restored = [
      ...all(
        intents.filter(({ restores }) => restores),
        "adds",
        "mayAdd",
      ),
    ].map(releaseOf);
    for (const release of pruned) if (!listed.has(release) && !restored.includes(release)) gone.add(release);
    const places = new Set([...after].map((one) => `${nameOf(one)} ${plainReleaseOf(one)}`));
    const added = new Set([...all(intents.length > 1 ? intents : [], "adds", "mayAdd")].map(plainReleaseOf));
    for (const set of [lost, moved]) {
      for (const one of set) {
        const release = releaseOf(one);
        if (!listed.has(release) || added.has(release) || places.has(`${nameOf(one)} ${release}`)) set.delete(one);
      }
    }
  }

  /** A new release comes after all others. One that goes may come back earlier, as a pruned one does, but never later. */
  private recordOrder(before: Set<string>, after: Set<string>, { intents }: Passage): void {
    const { order, placed } = this.past;
    const isNew = (release: string) => !before.has(release) && !this.touched.has(release);
    for (const release of [...after].filter(isNew)) for (const old of placed) order.add(`${old} ${release}`);
    const mayHaveGone = intents.length > 1 ? [...all(intents, "revokes", "replaces", "mayDrop", "mayPrune")] : [];
    const went = new Set([...[...before].filter((one) => !after.has(one)), ...mayHaveGone.map(releaseOf)]);
    for (const pair of order) if (went.has(pair.split(" ")[1])) order.delete(pair);
    for (const release of after) {
      placed.add(release);
      this.touched.add(release);
    }
  }
}
