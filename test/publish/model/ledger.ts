// What has been released, revoked and parked so far, and the invariants that each step's effect is held to.
import assert from "node:assert";
import { all, bytesOf, DRAFT, type Fact, type Intent, nameOf, plainReleaseOf, releaseOf } from "./facts.ts";
import { fixedNameFor } from "./layout.ts";

/** What can be put back, when the repository goes back to an earlier snapshot. */
export interface Facts {
  /** What clients get. For a name whose look-up fails, what they got last. */
  live: Set<Fact>;
  /** Facts that may have come or gone while their name's look-up failed. */
  unsure: Set<Fact>;
  /** Why the look-up of a name fails. */
  broken: Map<string, string>;
  /** Facts, and `NAME CONTENT` pairs. */
  revoked: Set<string>;
  replaced: Set<Fact>;
  /** Releases that were revoked or retired, and `NAME RELEASE` pairs where only that name was taken away. */
  withdrawn: Set<string>;
}

export interface Seen {
  live: Set<Fact>;
  broken: Map<string, string>;
  /** The hash of each name whose file clients get. */
  hashes: Map<string, string>;
  /** The fixed names that a role with a lost or forged file may sign. */
  nearDamage: Set<string>;
}

const placeOf = (one: Fact) => `${nameOf(one)} ${plainReleaseOf(one)}`;

export class Ledger {
  facts: Facts = {
    live: new Set(),
    unsure: new Set(),
    broken: new Map(),
    revoked: new Set(),
    replaced: new Set(),
    withdrawn: new Set(),
  };

  /** Whether the job that would add this is refused by now. */
  isWithdrawn = (one: Fact): boolean =>
    [plainReleaseOf(one), placeOf(one)].some((key) => this.facts.withdrawn.has(key));

  /** These revocations and replacements were recorded in a file that is gone. */
  forget(isLost: (one: string) => boolean): void {
    for (const set of [this.facts.revoked, this.facts.replaced])
      for (const one of set) if (isLost(one)) set.delete(one);
  }

  /** Goes back to earlier facts. These revocations, which were made since, still hold. */
  returnTo(earlier: Facts, kept: ReadonlySet<string>): void {
    const isRevoked = (key: string) =>
      [...kept].some((one) => [plainReleaseOf(`${one} `), placeOf(`${one} `)].includes(key));
    const withdrawn = [...this.facts.withdrawn].filter(isRevoked);
    this.facts = structuredClone(earlier);
    for (const one of kept) this.facts.revoked.add(one);
    for (const key of withdrawn) this.facts.withdrawn.add(key);
  }

  /** The differences that none of these intents asks for. */
  unexplained(seen: Seen, intents: Intent[]): string[] {
    const { live, unsure, broken } = this.facts;
    const mayCome = all(intents, "adds", "mayAdd");
    const mayGo = all(intents, "revokes", "replaces", "mayDrop", "mayPrune");
    const mayBreak = all(intents, "mayBreak");
    const came = [...seen.live].filter((one) => !live.has(one) && !mayCome.has(one) && !unsure.has(one));
    // Bytes that were in no release stay when they join one.
    const bytes = new Set([...seen.live].map(bytesOf));
    const stays = (one: Fact) => seen.live.has(one) || (releaseOf(one) === "none" && bytes.has(bytesOf(one)));
    // No job can know what a lost file listed, so an earlier role may come to sign the same name.
    const isSignedAnew = (name: string) => broken.has(name) && [...all(intents, "adds")].map(nameOf).includes(name);
    const went = [...live].filter(
      (one) => !stays(one) && !mayGo.has(one) && !unsure.has(one) && !isSignedAnew(nameOf(one)),
    );
    // Once the first role's entry is gone, the search goes on into a later role, which may be damaged.
    const uncovers = (name: string) =>
      seen.nearDamage.has(fixedNameFor(name)) && [...live].every((one) => nameOf(one) !== name || mayGo.has(one));
    const mayFail = (name: string) => broken.has(name) || mayBreak.has(name);
    const broke = [...seen.broken].filter(
      ([name]) => !mayFail(name) && !mayFail(fixedNameFor(name)) && !uncovers(name),
    );
    return [
      ...came.map((one) => `clients get what nobody released: ${one}`),
      ...went.filter((one) => !seen.broken.has(nameOf(one))).map((one) => `a release is lost: ${one}`),
      ...broke.map(([name, error]) => `a look-up has started to fail: ${name}: ${error}`),
    ];
  }

  /** Judges a step in which these intents, and no others, took effect. */
  advance(seen: Seen, intents: Intent[]): void {
    this.checkNothingCameBack(seen, intents);
    for (const problem of this.unexplained(seen, intents)) assert.fail(problem);
    for (const intent of intents) checkDone(seen, intent, intents);
    this.record(seen, intents);
  }

  private checkNothingCameBack(seen: Seen, intents: Intent[]): void {
    const { live, revoked, replaced, unsure } = this.facts;
    const restoring = intents.filter(({ restores }) => restores);
    const restored = all(restoring, "adds", "mayAdd");
    const restoredBytes = new Set([...restored].map(bytesOf));
    const uncovered = all(intents, "mayAdd");
    for (const one of seen.live) {
      if (live.has(one) || restored.has(one) || unsure.has(one)) continue;
      const bytesRevoked = revoked.has(bytesOf(one)) && !restoredBytes.has(bytesOf(one));
      assert(!revoked.has(one) && !bytesRevoked, `a revocation is undone: ${one}`);
      assert(!replaced.has(one) || uncovered.has(one), `replaced bytes are back: ${one}`);
    }
  }

  private record(seen: Seen, intents: Intent[]): void {
    const { live, unsure, revoked, replaced, withdrawn } = this.facts;
    const isHidden = (one: Fact) => seen.broken.has(nameOf(one));
    // A job first publishes what was ready, so it may find other bytes under the name that it revokes.
    const gaveWay = all(intents, "replaces");
    for (const { revokes = [], bansBytes } of intents) {
      const banned = revokes.filter((one) => bansBytes && !gaveWay.has(one));
      for (const one of [...revokes, ...banned.map(bytesOf)]) revoked.add(one);
    }
    for (const one of gaveWay) if (live.has(one) && !isHidden(one)) replaced.add(one);
    for (const one of seen.live)
      for (const set of [revoked, replaced]) for (const key of [one, bytesOf(one)]) set.delete(key);
    const byName = new Set([
      ...all(
        intents.filter(({ bansBytes }) => bansBytes),
        "revokes",
      ),
      ...all(intents, "replaces"),
    ]);
    const retiring = intents.some(({ mayPrune }) => mayPrune);
    const stays = new Set([...seen.live].map(placeOf));
    // One job may publish what was pending and then take it away, so that no client has seen it.
    const fleeting = [...all(intents, "adds")].filter((one) => !isHidden(one));
    for (const one of [...live, ...fleeting])
      if (!stays.has(placeOf(one))) withdrawn.add(byName.has(one) && !retiring ? placeOf(one) : plainReleaseOf(one));
    const listed = new Set([...seen.live].map(plainReleaseOf));
    for (const { release, partial } of intents) if (release && !partial && !listed.has(release)) withdrawn.add(release);
    const touched = all(intents, "adds", "revokes", "replaces", "mayAdd", "mayDrop", "mayPrune");
    this.facts = {
      live: new Set([...seen.live, ...[...live].filter(isHidden)]),
      unsure: new Set([...unsure, ...touched].filter(isHidden)),
      broken: seen.broken,
      revoked,
      replaced,
      withdrawn,
    };
  }
}

/** All of a change took effect, except what another change in the same step has undone. */
function checkDone(seen: Seen, intent: Intent, intents: Intent[]): void {
  const others = intents.filter((other) => other !== intent);
  const dropped = all(others, "revokes", "replaces", "mayDrop", "mayPrune");
  for (const one of intent.adds ?? []) {
    const wasDropped = [...dropped].some((other) => other.replace(DRAFT, "") === one.replace(DRAFT, ""));
    const done = seen.live.has(one) || wasDropped || seen.broken.has(nameOf(one));
    assert(done, `a published release lacks a target: ${one}`);
  }
  const restoring = others.filter(({ restores }) => restores);
  for (const one of intent.revokes ?? []) {
    assert(
      !seen.live.has(one) || all(restoring, "adds", "mayAdd").has(one),
      `clients still get what was revoked: ${one}`,
    );
  }
}
