// A second store, which `clone` fills and `gc` clears.

import assert from "node:assert";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { wrongDownloads } from "../downloads.ts";
import type { Seen } from "../ledger.ts";
import { IDEAL, type Play, stepKind } from "../play.ts";
import { furtherName } from "../reach.ts";
import { chance, oneOf, pick, place } from "../step.ts";
import { DAY } from "../world.ts";

/** What the clone served, and until when. */
interface Served {
  seen: Seen;
  until: number;
  recoveries: number;
}

const pasts = new WeakMap<Play, Served[]>();

const artifactsOf = ({ hashes }: Seen) =>
  [...hashes].map(([name, hash]) => `clone/targets/${name.replace(/[^/]*$/, (base) => `${hash}.${base}`)}`);

const timestampOf = ({ world }: Play, store: string) =>
  readFileSync(world.path(`${store}/metadata/timestamp.json`), "utf8");

async function checkServes(play: Play, { live, broken }: Seen): Promise<void> {
  const { seen } = await play.judge.ask("clone", [...live]);
  const isSame = isDeepStrictEqual(seen.live, live) && seen.broken.size <= broken.size;
  assert(isSame, `a clone is no true copy: it serves ${[...seen.live]}, and fails for ${[...seen.broken]}`);
}

export const clone = stepKind({
  weight: 7,
  choices: { damages: chance(30), at: place },
  async play(play, { damages, at }) {
    const { world, judge } = play;
    if (!world.start.clones || judge.seen.broken.size + judge.seen.nearDamage.size > 0) return;
    let past = pasts.get(play) ?? [];
    const last = past.at(-1);
    const spoilt = damages && pick(artifactsOf(judge.seen), at);
    const deep = !!spoilt && existsSync(world.path(spoilt));
    if (deep) world.write(spoilt, "?".repeat(readFileSync(world.path(spoilt)).length));
    const job = { command: "clone", request: { dest: "./clone", deep }, roles: [] } as const;
    let { error } = await play.attempt(job, {});
    // A copy is never taken backwards, so after a recovery it may have to start again.
    if (
      error &&
      last &&
      last.recoveries < play.recoveries &&
      ["rollback", "conflict", "refused"].includes(error.code)
    ) {
      for (const folder of ["clone", "clone-clients"]) rmSync(world.path(folder), { recursive: true });
      past = [];
      ({ error } = await play.attempt(job, {}));
    }
    if (error?.code === "expired" && judge.hasExpiredRole()) {
      if (deep) rmSync(world.path("clone"), { recursive: true });
      return void (deep && pasts.delete(play));
    }
    assert(!error, `a sound repository cannot be cloned: ${error?.message}`);
    assert(timestampOf(play, "clone") === timestampOf(play, "repository"), "a clone is no true copy: its timestamp");
    await checkServes(play, judge.seen);
    const wrong = wrongDownloads(world.path("clone"), judge.stored, judge.seen);
    assert(wrong.length === 0, `a clone's downloads are not what its clients get: ${wrong}`);
    for (const [name, hash] of last?.seen.hashes ?? []) {
      const isRevoked = [...judge.ledger.facts.revoked].some(
        (one) => last.seen.live.has(one) && one.startsWith(`${name} `),
      );
      for (const kind of isRevoked && !judge.seen.hashes.has(name) ? judge.copies() : []) {
        const path = furtherName(kind, name, hash);
        const isLeft = existsSync(world.path(`clone/${path}`)) && !existsSync(world.path(`repository/${path}`));
        assert(!isLeft, `a clone keeps a revoked name: ${path}`);
      }
    }
    if (last) last.until = world.now;
    pasts.set(play, [...past, { seen: judge.seen, until: Infinity, recoveries: play.recoveries }]);
  },
});

/** The job has the online keys, with which it could sign. */
export const gcInClone = stepKind({
  weight: 3,
  choices: { graceDays: oneOf(0, 1, 7) },
  async play(play, { graceDays }) {
    const { world } = play;
    const past = pasts.get(play);
    if (!past) return;
    const files = () => readdirSync(world.path("clone/metadata"));
    const [timestamp, before] = [timestampOf(play, "clone"), files()];
    // The project's own pin may have moved on to a root that the clone has yet to get.
    const trust = { root: "clone/metadata/1.root.json" };
    const request = { store: "./clone", trust, artifacts: true, grace: `${graceDays}d` };
    const { error } = await play.attempt({ command: "gc", request, roles: [] }, IDEAL);
    // The clone may hold what a fast clock wrote.
    assert(!error || error.message.includes("clock"), `gc fails in a clone: ${error?.message}`);
    const isUnsigned = timestampOf(play, "clone") === timestamp && files().every((file) => before.includes(file));
    assert(isUnsigned, "gc has signed into a clone");
    await checkServes(play, past.at(-1).seen);
    const recent = past.filter(({ until }) => until > world.now - graceDays * DAY);
    for (const path of recent.flatMap(({ seen }) => artifactsOf(seen)))
      assert(existsSync(world.path(path)), `gc in a clone does not heed the grace period: ${path}`);
    pasts.set(play, recent);
  },
});
