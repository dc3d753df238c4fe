// Drafts, `keep`, moving names and versions. `pkg` has bins, and `dual`, which also gets drafts, has a threshold.
import assert from "node:assert";
import fc from "fast-check";
import {
  bytesFor,
  contentOf,
  contentWith,
  DRAFT,
  type Fact,
  fact,
  isDraft,
  labelOf,
  nameOf,
  plainReleaseOf,
  releaseOf,
} from "../facts.ts";
import { namesOf, SIGNERS, signersOf } from "../layout.ts";
import { type Job, type Play, stepKind } from "../play.ts";
import { folderOf, PACK, projectOf, spelt, VERSIONS, withVersion } from "../projects.ts";
import { IMAGES, imageName, pushImage } from "../registry.ts";
import { checkResource } from "../resource.ts";
import { chance, oneOf, pick, place } from "../step.ts";
import { known, runSigning, traits } from "./releases.ts";

const packages = fc.subarray(namesOf("pkg"), { minLength: 1 });
const renamed = (one: Fact, release: string) => fact(nameOf(one), contentOf(one), release);
const currentContent = (play: Play, name: string) => contentOf(known(play).find((one) => nameOf(one) === name) ?? "");

export const signKeeping = stepKind({
  weight: 4,
  overtakes: true,
  choices: { names: packages, keep: oneOf(1, 1, 2) },
  play(play, { names, keep }, conditions) {
    const release = `r${play.jobs.length}`;
    const files = Object.fromEntries(names.map((name) => [name, release]));
    return runSigning(play, { release, files, roles: ["pkg"], replace: true, keep }, conditions);
  },
});

/** A release with new content for `pkg/c`, as for an index, and a file that it may share with earlier releases. */
export const signMoving = stepKind({
  weight: 6,
  overtakes: true,
  choices: { name: oneOf("pkg/a", "pkg/b", "pkg/lib/d"), keep: oneOf(undefined, undefined, 1, 2), traits },
  play(play, { name, keep, traits }, conditions) {
    const release = `r${play.jobs.length}`;
    const files = {
      [name]: currentContent(play, name) ?? release,
      "pkg/c": contentWith({ label: release, ...traits }),
    };
    return runSigning(play, { release, files, roles: ["pkg"], moving: ["pkg/c"], keep }, conditions);
  },
});

/** One job of a version's matrix. Versions come in any order, and some are built from the same image. */
export const signVersion = stepKind({
  weight: 13,
  overtakes: true,
  choices: {
    version: oneOf(...VERSIONS),
    bases: oneOf(["tool.txt"], ["tool.txt", PACK], ["tool.txt", "linux.txt"], ["linux.txt"]),
    draft: chance(12),
    keep: oneOf(undefined, undefined, 1, 1, 2),
    per: oneOf<"major" | "minor" | undefined>(undefined, undefined, "major", "minor"),
    reads: chance(20),
  },
  async play(play, { version, bases, draft, keep, per, reads }, conditions) {
    const { world } = play;
    // The stored repositories have the `v` in their releases' names.
    const [release, prefix] = world.start.fixture
      ? [`v${version}`, "app/{release}"]
      : [spelt(version, world.start.spelling), "app/v{release}"];
    const folder = folderOf("app", release);
    const tier = version === "1.2.1" ? "gold" : undefined;
    const contentFor = (bytes: string, executable = false) => contentWith({ label: labelOf(bytes), executable, tier });
    const files = Object.fromEntries(
      bases.map((base) => [
        folder + withVersion(base, release),
        contentFor(`${base} of v${version}\n`, base === "linux.txt"),
      ]),
    );
    const hasImage = world.start.registry && bases.includes("tool.txt");
    if (hasImage)
      files[folder + imageName(version)] = contentFor(pushImage(version, `${VERSIONS.indexOf(version) % 5}`));
    const flags = draft ? { draft } : { keep, keep_per: keep && per };
    const isQuiet = play.isQuiet(conditions);
    const outcome = await runSigning(play, { release, files, roles: ["app"], prefix, ...flags }, conditions);
    if (!reads || !isQuiet || outcome !== "published" || play.judge.expired) return;

    const [name] = Object.keys(hasImage ? files : { [folder + bases[0]]: "" }).slice(-1);
    world.write(`downloads/${name}`, bytesFor(files[name]));
    const { result, error } = hasImage
      ? await world.run("resolve", { image: `${IMAGES}:${version}`, prefix })
      : await world.run("verify", { files: [`downloads/${name}`], prefix });
    const isPublished = play.judge.seen.live.has(fact(name, files[name], release));
    if (isPublished)
      assert(result?.target.name === name, `a reader does not find the project's folder: ${error?.message}`);
    else assert(error, `a reader is given a draft: ${name}`);
    if (!draft && play.isQuiet(conditions)) await checkResource(play, play.jobs.at(-1));
  },
});

export const signDraft = stepKind({
  weight: 6,
  overtakes: true,
  choices: { name: oneOf(...namesOf("pkg"), "dual/a"), joinsOpenDraft: chance(50) },
  async play(play, { name, joinsOpenDraft }, conditions) {
    const open = known(play).findLast((one) => joinsOpenDraft && isDraft(one) && projectOf(one) !== "app");
    const release = open ? plainReleaseOf(open) : `r${play.jobs.length}`;
    // A draft never replaces what is published, so it takes the bytes that the name has.
    const files = { [name]: currentContent(play, name) ?? release };
    await runSigning(play, { release, files, roles: SIGNERS[name], draft: true }, conditions);
    const { seen, expired } = play.judge;
    const holders = [...seen.live].filter((one) => nameOf(one) === name);
    if (holders.length === 0 || !holders.every(isDraft) || seen.broken.size > 0 || expired) return;
    const { result } = await play.world.run("list", { paths: [name] });
    assert(!result?.targets.length, `a reader is given a draft: ${name}`);
  },
});

function partsOf(play: Play, release: string, team: string) {
  return known(play).filter((one) => releaseOf(one) === DRAFT + release && nameOf(one).startsWith(team));
}

export const publish = stepKind({
  weight: 6,
  overtakes: true,
  choices: { at: place },
  async play(play, { at }, conditions) {
    const chosen = pick(known(play).filter(isDraft), at);
    if (!chosen) return;
    const [release, [team]] = [plainReleaseOf(chosen), signersOf(nameOf(chosen))];
    const job: Job = {
      command: "publish",
      request: { release, role: team },
      roles: [team],
      intent: () => {
        const parts = partsOf(play, release, team);
        const listed = play.judge.listed();
        return {
          adds: parts.filter((one) => listed.includes(one)).map((one) => renamed(one, release)),
          mayAdd: parts.map((one) => renamed(one, release)),
          mayDrop: parts,
        };
      },
    };
    play.jobs.push(job);
    await play.run(job, conditions);
  },
});
