// What a target is: its bytes under either hash, its mode and its fields, and the files that hold it.
import assert from "node:assert";
import { existsSync, rmSync } from "node:fs";
import { contentOf, contentWith, fact, hashOf, labelOf, nameOf, releaseOf, traitsOf } from "../facts.ts";
import { IDEAL, stepKind } from "../play.ts";
import { PROJECTS, projectOf, publishedIn } from "../projects.ts";
import { furtherName } from "../reach.ts";
import { isImage } from "../registry.ts";
import { chance, oneOf, pick, place } from "../step.ts";
import { publishByHand, put, signersIn } from "./damage.ts";
import { runSigning, signJob } from "./releases.ts";

const storedPath = (name: string, hash: string) => `targets/${name.replace(/[^/]*$/, (base) => `${hash}.${base}`)}`;

/** A team lists a file with another tool, under SHA-512 alone. A job for the same bytes runs at once, or perhaps later. */
export const listElsewhere = stepKind({
  weight: 2,
  choices: { role: oneOf("app", "docs"), isSignedAtOnce: chance(30) },
  async play(play, { role, isSignedAtOnce }, conditions) {
    const { judge, jobs } = play;
    const { root, timestamp, roles } = structuredClone(judge.stored);
    if (!play.isQuiet(IDEAL) || !roles.has(role) || timestamp["x-tufseal"].root.version !== root.version) return;
    const release = `r${jobs.length}`;
    const [name, bytes] = [`${role}/other-${release}`, labelOf(`other-${release}`)];
    const sha512 = hashOf(bytes, "sha512");
    for (const path of [storedPath(name, sha512), ...judge.copies().map((kind) => furtherName(kind, name, sha512))])
      put(play, path, bytes);
    roles.get(role).targets[name] = { length: bytes.length, hashes: { sha512 } };
    const { keys, roles: teams } = roles.get("targets").delegations;
    publishByHand(play, role, roles.get(role), signersIn(teams.find((one) => one.name === role).keyids, keys));
    play.log.push(`another tool lists ${name}`);
    await judge.check({ done: { adds: [fact(name, bytes, "none")] }, failures: ["it knows no downloads"] });

    const what = { release, files: { [name]: bytes }, roles: [role] };
    if (!isSignedAtOnce) return void jobs.push(signJob(play, what));
    const isQuiet = play.isQuiet(conditions);
    const outcome = await runSigning(play, what, conditions);
    assert(!isQuiet || ["published", "parked"].includes(outcome), `identical bytes are taken for others: ${name}`);
  },
});

/** A release's file is signed again with another mode or field, which is refused, or without its field, which changes nothing. */
export const signOtherwise = stepKind({
  weight: 2,
  choices: { at: place, differs: oneOf("mode", "field", "lost field") },
  async play(play, { at, differs }, conditions) {
    const files = PROJECTS.flatMap((project) => publishedIn(project, play.judge.seen.live));
    const one = pick(
      files.filter((one) => !isImage(nameOf(one))),
      at,
    );
    if (!one || !play.isQuiet(conditions)) return;
    const [name, release, had] = [nameOf(one), releaseOf(one), traitsOf(contentOf(one))];
    const other = { mode: { executable: !had.executable }, field: { tier: "lead" }, "lost field": { tier: "" } }[
      differs
    ];
    const prefix = projectOf(one) === "app" ? name.replace(release, "{release}").replace(/\/[^/]*$/, "") : undefined;
    const content = contentWith({ ...had, ...other });
    const job = signJob(play, { release, files: { [name]: content }, roles: [projectOf(one)], prefix });
    const { error } = await play.run({ ...job, intent: () => ({}) }, conditions);
    assert(error || differs === "lost field", `another mode or field is dropped in silence: ${content}`);
  },
});

/** A job that has nothing left to do stores a file that has gone missing, or a further name. */
export const loseFile = stepKind({
  weight: 2,
  choices: { at: place, flags: oneOf({}, { keep: 1 }, { replace: true }) },
  async play(play, { at, flags }) {
    const { judge, world } = play;
    if (!play.isQuiet(IDEAL)) return;
    const done = play.jobs.flatMap((job) => {
      const { adds = [] } = ["sign", "promote"].includes(job.command) ? job.intent() : {};
      const names = adds.map(nameOf).filter((name) => judge.seen.hashes.has(name));
      return names.length > 0 && adds.every((one) => judge.seen.live.has(one)) ? { job, name: pick(names, at) } : [];
    });
    const { job, name } = pick(done, at) ?? {};
    if (!job || (await play.run(job, IDEAL)).outcome !== "unchanged") return;
    const hash = judge.seen.hashes.get(name);
    const path = pick([storedPath(name, hash), ...judge.copies().map((kind) => furtherName(kind, name, hash))], at);
    play.log.push(`${path} is lost`);
    rmSync(world.path(`repository/${path}`));
    await play.run(job.again?.(flags) ?? job, IDEAL);
    assert(existsSync(world.path(`repository/${path}`)), `a job that runs again leaves a file missing: ${path}`);
  },
});
