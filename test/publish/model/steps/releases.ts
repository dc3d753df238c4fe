// Signing a release, and running an old job again.
import assert from "node:assert";
import fc from "fast-check";
import {
  bytesFor,
  contentOf,
  contentWith,
  DRAFT,
  type Fact,
  fact,
  type Intent,
  isDraft,
  labelOf,
  nameOf,
  releaseOf,
  type Traits,
  traitsOf,
} from "../facts.ts";
import { ORIGINALS, SIGNERS } from "../layout.ts";
import { type Job, type Play, stepKind } from "../play.ts";
import { projectOf, publishedIn } from "../projects.ts";
import { IMAGES, isImage } from "../registry.ts";
import { chance, oneOf, pick, place } from "../step.ts";

/** What is listed, or will be once the waiting changes are published. */
export function known({ judge }: Play): Fact[] {
  return [...judge.listed(), ...judge.ledger.facts.live, ...judge.waiting.releases];
}

export interface Flags {
  replace?: boolean;
  restore?: boolean;
  /** Whole names. */
  moving?: string[];
  keep?: number;
  keep_per?: "major" | "minor";
}

interface Release extends Flags {
  release: string;
  /** The content of each name. */
  files: Record<string, string>;
  roles: readonly string[];
  /** Without one, the files lie under their whole names. */
  prefix?: string;
  draft?: boolean;
}

/** A job gives all its files the same field: that of the first which has one. */
function withOneField(files: Release["files"]) {
  const traits = Object.entries(files).map(([name, content]) => [name, traitsOf(content)] as const);
  const tier = traits.find(([, one]) => one.tier)?.[1].tier;
  return { tier, files: Object.fromEntries(traits.map(([name, one]) => [name, contentWith({ ...one, tier })])) };
}

/** A plain name never gets other bytes, which the refusal says, with the setting that ends this. */
export function isAboutPlainNames({ world, judge }: Play, error: Error | undefined): boolean {
  const isKept = (world.config.copies ?? judge.copies()).includes("plain");
  return isKept && /cannot be replaced: .* plain names/.test(error?.message);
}

export function signJob(play: Play, given: Release): Job {
  const { tier, files } = withOneField(given.files);
  const what = { ...given, files };
  const { release, files: _, roles, prefix, ...flags } = what;
  // The folder's name shows in a failure's log what was signed.
  const folder = `builds/${release}/${Object.entries(files)
    .flat()
    .join("+")
    .replace(/[^\w+.-]/g, "_")
    .slice(0, 200)}`;
  const [images, plain] = [true, false].map((kind) => Object.keys(files).filter((name) => isImage(name) === kind));
  for (const name of plain) {
    const [bytes, mode] = [bytesFor(labelOf(bytesFor(files[name]))), traitsOf(files[name]).executable ? 0o755 : 0o644];
    play.world.write(`${folder}/${prefix ? name.replace(/.*\//, "") : name}`, bytes, mode);
  }
  const request = { files: [folder], prefix: prefix ?? ".", release, custom: tier && { tier }, ...flags };
  if (images.length > 0) Object.assign(request, { images: images.map((name) => `${IMAGES}:${name.split("@")[1]}`) });
  const projects = new Set(Object.keys(files).map(projectOf));
  const mayKeep = projects.size === 1 && !projects.has(undefined);
  return {
    command: "sign",
    request,
    roles,
    intent: () => (what.draft ? draftIntent(play, what) : signIntent(play, what)),
    again: what.draft
      ? undefined
      : (other) => signJob(play, { ...what, ...other, ...(!mayKeep && { keep: undefined, keep_per: undefined }) }),
  };
}

function draftIntent(play: Play, { release, files }: Release): Intent {
  const drafts = Object.entries(files).map(([name, content]) => fact(name, content, DRAFT + release));
  // A draft leaves alone a name that its release has handed on.
  const handedOn = [...play.mayHaveMoved].filter((one) => releaseOf(one) === release).map(nameOf);
  const isNew = (one: Fact) => !known(play).includes(one.replace(DRAFT, "")) && !handedOn.includes(nameOf(one));
  return { adds: drafts.filter(isNew), mayAdd: drafts };
}

function signIntent(play: Play, { release, files, replace, restore, moving = [], keep, keep_per }: Release): Intent {
  const { judge, mayHaveMoved } = play;
  const own = Object.entries(files).map(([name, content]) => fact(name, content, release));
  const holders = known(play).filter((one) => nameOf(one) in files);
  const others = holders.filter((one) => contentOf(one) !== files[nameOf(one)]);
  // A release that has handed a name on leaves it to a later one, and else takes it back, whatever its job's flags.
  const handedOn = own.filter((one) => mayHaveMoved.has(one));
  const { past, isEarlier } = judge.lives.pkg;
  const stays = (holder: Fact) =>
    !restore &&
    own.some((one) => past.moved.has(one) && nameOf(one) === nameOf(holder)) &&
    isEarlier(release, releaseOf(holder));
  const moves = others.filter((one) => moving.includes(nameOf(one)) && !isDraft(one) && !stays(one));
  const mayMove = others.filter((one) => [...moving, ...handedOn.map(nameOf)].includes(nameOf(one)));
  for (const one of mayMove) mayHaveMoved.add(one);
  const intent: Intent = {
    adds: own.filter((one) => restore || !handedOn.includes(one)),
    mayAdd: handedOn,
    replaces: replace ? others.filter((one) => !mayMove.includes(one)) : [],
    moves,
    mayDrop: [
      ...mayMove.filter((one) => !stays(one)),
      ...holders.filter((one) => releaseOf(one) === DRAFT + release),
      // The same bytes, taken over from a later role.
      ...(replace ? holders.filter((one) => !others.includes(one) && !projectOf(one)) : []),
    ],
    restores: restore,
  };
  // A job that brings nothing new prunes nothing.
  const mayBeEmptied = judge.waiting.intentsOf(judge.waiting.present).some(({ trust }) => trust);
  if (!keep || (own.every((one) => judge.seen.live.has(one) || past.moved.has(one)) && !mayBeEmptied)) return intent;
  const mayPrune = publishedIn(projectOf(own[0]), known(play)).filter((one) => releaseOf(one) !== release);
  return { ...intent, mayPrune, keeps: { release, count: keep, per: keep_per } };
}

/** Runs a release's job for the first time. `--replace` must report each release that it takes a name from. */
export async function runSigning(play: Play, what: Release, conditions): Promise<string> {
  const job = signJob(play, what);
  play.jobs.push(job);
  const replaces = play.isQuiet(conditions) ? (job.intent().replaces ?? []) : [];
  const losses = replaces.filter((one) => play.judge.seen.live.has(one) && releaseOf(one) !== "none");
  const { outcome, result } = await play.run(job, conditions);
  for (const one of outcome === "published" ? losses : []) {
    const { releases = [] } = result.replaced?.find(({ name }) => name === nameOf(one)) ?? {};
    assert(releases.includes(releaseOf(one).replace(DRAFT, "")), `a replacement is not reported: ${one}`);
  }
  return outcome;
}

/** How a job's files differ from plain ones, or from those whose bytes they have. */
export const traits = oneOf<Partial<Traits>>(
  ...Array(7).fill({}),
  { executable: true },
  { tier: "gold" },
  { executable: false, tier: "" },
);

export const sign = stepKind({
  weight: 22,
  overtakes: true,
  choices: {
    names: fc.oneof(
      { weight: 2, arbitrary: oneOf(...ORIGINALS, "app/nightly/a", "docs/a").map((name) => [name]) },
      { weight: 1, arbitrary: fc.subarray(ORIGINALS, { minLength: 2, maxLength: 3 }) },
    ),
    byLaterRole: chance(50),
    replace: chance(75),
    sameBytes: chance(20),
    traits,
  },
  play(play, { names, byLaterRole, replace, sameBytes, traits }, conditions) {
    const release = `r${play.jobs.length}`;
    const earlier = (name: string) => known(play).find((one) => sameBytes && nameOf(one) === name);
    const contentFor = (name: string) =>
      contentWith({ ...traitsOf(contentOf(earlier(name) ?? "") ?? release), ...traits });
    const files = Object.fromEntries(names.map((name) => [name, contentFor(name)]));
    const roles = names.map((name) => SIGNERS[name].at(byLaterRole ? -1 : 0));
    return runSigning(play, { release, files, roles, replace: replace || undefined }, conditions);
  },
});

const NO_FLAGS = { replace: undefined, moving: undefined, keep: undefined, keep_per: undefined };
const GAINED: Flags[] = [
  { keep: 1 },
  { replace: true },
  { moving: ["pkg/a", "pkg/b", "pkg/c"] },
  { keep: 1, replace: true },
];

export const rerun = stepKind({
  weight: 13,
  overtakes: true,
  choices: {
    at: place,
    flags: oneOf<Flags | undefined>(undefined, undefined, undefined, NO_FLAGS, ...GAINED),
    restore: chance(20),
  },
  async play(play, { at, flags, restore }, conditions) {
    const job = pick(play.jobs, at);
    const isSame = !job?.again || (!flags && !restore);
    if (job) await play.run(isSame ? job : job.again({ ...flags, restore: restore || undefined }), conditions);
  },
});
