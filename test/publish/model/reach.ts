// Withdrawal reaches promoted copies, further names and registry signatures, or the job fails and names what is left.
import assert from "node:assert";
import { existsSync, readFileSync } from "node:fs";
import { all, bytesFor, contentOf, type Fact, FORGED, isDraft, labelOf, nameOf } from "./facts.ts";
import type { Seen } from "./ledger.ts";
import type { Passage } from "./lives.ts";
import { channelOf, originalOf } from "./projects.ts";
import { isImage, pushed, signaturesOf } from "./registry.ts";
import type { World } from "./world.ts";

/** How a job ended. */
export interface Ending {
  killed?: boolean;
  /** Its error and its problems. */
  failures?: string[];
}

/** The job has done its work in the store, and fails for the registry alone. */
export const isAboutRegistry = (error: Error | undefined) =>
  !!error?.message.startsWith("the repository is up to date");

const names = ({ killed, failures = [] }: Ending, what: string) => killed || failures.some((one) => one.includes(what));

/** What went by a revocation or a change of trust, and not to make room for another release. */
function withdrawnIn({ before, after, intents }: Passage): Fact[] {
  const withdrawing = intents.filter(({ withdraws }) => withdraws);
  const others = intents.filter(({ withdraws }) => !withdraws);
  const [taken, gaveWay] = [all(withdrawing, "revokes", "mayDrop"), all(others, "replaces", "mayDrop", "mayPrune")];
  // A channel that goes back drops the rest of what it held, as a promotion does.
  const revoked = all(intents, "revokes");
  const isDisplaced = (one: Fact) => channelOf(one) && after.has(originalOf(one)) && !revoked.has(one);
  return [...before].filter((one) => !after.has(one) && taken.has(one) && !gaveWay.has(one) && !isDisplaced(one));
}

/** Gives the copies that are left although their originals have just been withdrawn. */
export function checkCopies(passage: Passage, seen: Seen, ending: Ending): Fact[] {
  const withdrawn = withdrawnIn(passage);
  const left = [...seen.live].filter((one) => channelOf(one) && withdrawn.includes(originalOf(one)));
  // The job that parked the change may have failed for them.
  const named = all(passage.intents, "leaves");
  for (const copy of left)
    assert(names(ending, nameOf(copy)) || named.has(copy), `a copy outlives its original in silence: ${copy}`);
  return left;
}

export const COPY_KINDS = ["tough", "plain"] as const;
export type CopyKind = (typeof COPY_KINDS)[number];

export const furtherName = (kind: CopyKind, name: string, hash: string) =>
  kind === "tough" ? `targets/${hash}.${name}` : `targets/${name}`;

export function checkNamesAreStored(world: World, kind: CopyKind, seen: Seen): void {
  for (const one of [...seen.live].filter((one) => seen.hashes.has(nameOf(one)) && contentOf(one) !== FORGED)) {
    const [name, hash] = [nameOf(one), seen.hashes.get(nameOf(one))];
    const file = world.path(`repository/${furtherName(kind, name, hash)}`);
    assert(existsSync(file), `a further name is missing: ${kind} ${one}`);
    const isRight = kind === "tough" || readFileSync(file, "utf8") === bytesFor(contentOf(one));
    assert(isRight, `a plain name has other bytes: ${one}`);
  }
}

/** For a repository that kept this kind of name before the step, and still does. */
export function checkNamesAreGone(
  world: World,
  kind: CopyKind,
  passage: Passage,
  was: Seen,
  seen: Seen,
  ending: Ending,
): void {
  const isUnlisted = (name: string) => !seen.hashes.has(name) && !seen.broken.has(name);
  for (const one of withdrawnIn(passage).filter((one) => was.live.has(one) && isUnlisted(nameOf(one)))) {
    const path = furtherName(kind, nameOf(one), was.hashes.get(nameOf(one)));
    const isStored = existsSync(world.path(`repository/${path}`));
    assert(!isStored || names(ending, path), `a further name outlives its target: ${kind} ${one}`);
  }
}

export class Signatures {
  /** The images whose signatures a killed or failed job has left wrong. */
  owed = new Set<string>();

  /** `mayBeLive` includes what clients got last, under a name whose look-up fails. */
  check(seen: Seen, mayBeLive: Iterable<Fact>, ending: Ending): void {
    const released = (facts: Iterable<Fact>) =>
      new Set(
        [...facts]
          .filter((one) => isImage(nameOf(one)) && !isDraft(one))
          .map(contentOf)
          .map(bytesFor),
      );
    const [must, may] = [released(seen.live), released(mayBeLive)];
    const wrong = new Set<string>();
    for (const [manifest, digest] of pushed) {
      const [image, count] = [labelOf(manifest), signaturesOf(digest)];
      const isUnsigned = must.has(manifest) && count < 2;
      if (!isUnsigned && (may.has(manifest) || count === 0)) continue;
      wrong.add(digest);
      const problem = isUnsigned ? "a released image is not signed" : "a withdrawn image is still signed";
      // While a role is broken, a job cannot tell which signatures are stale, and fails for that.
      const isNamed = names(ending, digest) || (seen.broken.size > 0 && names(ending, "cannot be looked for"));
      assert(this.owed.has(digest) || isNamed, `${problem}: ${image}`);
    }
    this.owed = wrong;
  }
}
