// Drafts, `keep` and promotion. All work on `pkg`, which has bins, and drafts also on `dual`, which has a threshold.
import fc from "fast-check";
import { contentOf, DRAFT, type Fact, fact, nameOf, plainReleaseOf, releaseOf } from "../facts.ts";
import { isCopy, namesOf, SIGNERS } from "../layout.ts";
import { type Job, type Play, stepKind } from "../play.ts";
import { chance, oneOf, pick, place } from "../step.ts";
import { known, signJob } from "./releases.ts";

const packages = fc.subarray(namesOf("pkg"), { minLength: 1 });
const isDraft = (one: Fact) => releaseOf(one).startsWith(DRAFT);
const isPackage = (one: Fact) => nameOf(one).startsWith("pkg/") && !isDraft(one);
const renamed = (one: Fact, release: string, name = nameOf(one)) => fact(name, contentOf(one), release);

export const signKeeping = stepKind({
  weight: 5,
  overtakes: true,
  choices: { names: packages, keep: oneOf(1, 1, 2) },
  play(play, { names, keep }, conditions) {
    const release = `r${play.jobs.length}`;
    const files = Object.fromEntries(names.map((name) => [name, release]));
    const plain = signJob(play, { release, files, roles: ["pkg"], replace: true });
    const job: Job = {
      ...plain,
      request: { ...plain.request, keep },
      // Nothing but the project's other releases may go.
      intent: () => ({
        ...plain.intent(),
        retires: true,
        mayDrop: known(play).filter((one) => isPackage(one) && releaseOf(one) !== release),
      }),
    };
    play.jobs.push(job);
    return play.run(job, conditions);
  },
});

export const signDraft = stepKind({
  weight: 7,
  overtakes: true,
  choices: { name: oneOf(...namesOf("pkg"), "dual/a"), joinsOpenDraft: chance(50) },
  play(play, { name, joinsOpenDraft }, conditions) {
    const open = joinsOpenDraft ? known(play).findLast(isDraft) : undefined;
    const release = open ? plainReleaseOf(open) : `r${play.jobs.length}`;
    // A draft never replaces what is published, so it takes the bytes that the name has.
    const content = contentOf(known(play).find((one) => nameOf(one) === name) ?? "") ?? release;
    const folder = `draft-${play.jobs.length}`;
    const plain = signJob(play, { release: folder, files: { [name]: content }, roles: SIGNERS[name] });
    const [drafted, published] = [fact(name, content, DRAFT + release), fact(name, content, release)];
    const job: Job = {
      ...plain,
      request: { ...plain.request, release, draft: true },
      intent: () => (known(play).includes(published) ? { mayAdd: [drafted] } : { adds: [drafted] }),
    };
    play.jobs.push(job);
    return play.run(job, conditions);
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
    const [release, [team]] = [plainReleaseOf(chosen), SIGNERS[nameOf(chosen)]];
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

export const promote = stepKind({
  weight: 6,
  overtakes: true,
  choices: { at: place },
  async play(play, { at }, conditions) {
    const chosen = pick(play.judge.listed().filter(isPackage), at);
    if (!chosen) return;
    const release = releaseOf(chosen);
    const job: Job = {
      command: "promote",
      request: { release, paths: ["pkg/*"], to: "stable" },
      roles: ["stable"],
      intent: () => {
        const originals = play.judge.listed().filter((one) => isPackage(one) && releaseOf(one) === release);
        const adds = originals.map((one) => renamed(one, release, nameOf(one).replace("pkg/", "stable/")));
        return { adds, mayDrop: known(play).filter((one) => isCopy(nameOf(one)) && !adds.includes(one)) };
      },
    };
    play.jobs.push(job);
    await play.run(job, conditions);
  },
});
