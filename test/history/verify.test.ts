import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tilePath } from "../../core/history/merkle.ts";
import { programs, runPeer } from "../support/peer.ts";
import { padLog, rewriteLog } from "../support/rewritten-log.ts";
import { daysFromNow } from "../support/site.ts";
import { goProgram } from "../support/tools.ts";
import { checkpoint, entries, flipByte, loggedSite, release, verified } from "./support.ts";

const tlog = await goProgram("tlog", join(programs, "tlog"));

test.skipIf(!tlog)(
  "Go's sumdb verifies the checkpoint, each entry's inclusion, and consistency with earlier ones",
  async () => {
    const s = await loggedSite();
    const earlier = [s.write("1", checkpoint(s))];
    await padLog(s, 510);
    for (const name of ["v1", "v2", "v3"]) {
      await release(s, name);
      await s.job("refresh", {});
      earlier.push(s.write(name, checkpoint(s)));
    }
    const check = async () =>
      runPeer(tlog, [s.path("repository/history"), (await s.job("log", { last: 1 })).log.key, ...earlier]);

    expect(await check()).toMatchObject({
      ok: true,
      stdout: "includes 513\nextends 1\nextends 511\nextends 512\nextends 513\n",
    });
    flipByte(s, "repository/history/tile/entries/000");
    expect((await check()).ok).toBe(false);
  },
);

test("a tile's path is the specification's", () => {
  expect([tilePath(0, 1234067, 256), tilePath("entries", 5, 7)]).toEqual([
    "tile/0/x001/x234/067",
    "tile/entries/005.p/7",
  ]);
});

test("verify fails if any file of the log is altered or missing", async () => {
  const s = await loggedSite();
  await padLog(s, 257);
  const files = Array.from({ length: 60 }, (_, at) => s.write(`build/${at}`, `${at}`));
  await s.job("sign", { files, prefix: "app/v1", release: "v1" });
  await s.job("refresh", {});
  const [lists] = Object.keys(s.tree("repository/history/changes"));
  expect((await entries(s, { last: 1 }))[0].added.targets).toHaveLength(60);
  const tiles = ["entries/000", "entries/001.p/2", "0/000", "0/001.p/2", "1/000.p/1"].map((name) => `tile/${name}`);

  for (const name of ["checkpoint", `changes/${lists}`, ...tiles]) {
    const path = `repository/history/${name}`;
    const bytes = readFileSync(s.path(path));
    for (const damage of [
      () => flipByte(s, path),
      () => s.write(path, bytes.subarray(0, -1)),
      () => rmSync(s.path(path)),
    ]) {
      damage();
      await expect(verified(s), name).rejects.toThrow(`history/${name}`);
      s.write(path, bytes);
    }
  }
  await verified(s);
});

test("a log that its key's holder rewrote fails the replay, and a saved checkpoint, which stays as it was", async () => {
  const s = await loggedSite();
  for (const name of ["hidden", "v2"]) await release(s, name);
  await s.job("refresh", {});
  await verified(s, { checkpoint: "saved" });
  const before = s.read("saved");

  await rewriteLog(s, ([first, , last]) => [first, last, last]);

  await expect(verified(s)).rejects.toThrow(/does not give the live state.*hidden/);
  await expect(verified(s, { checkpoint: "saved" })).rejects.toThrow("are not those of the saved checkpoint");
  expect(s.read("saved")).toBe(before);
});

test("another repository's log, or its checkpoint, is refused, and so is a file that is no checkpoint", async () => {
  const [s, other] = [await loggedSite(), await loggedSite()];
  s.write("theirs", checkpoint(other));
  await expect(verified(s, { checkpoint: "theirs" })).rejects.toThrow("another repository's");
  await expect(verified(s, { checkpoint: "tufseal.yml" })).rejects.toThrow("is not a checkpoint");
  s.write("repository/history/checkpoint", checkpoint(other));
  await expect(s.job("log", {})).rejects.toThrow("not signed by this repository's history key");
});

test("a signer cannot date a change before the one that it follows, or after its logging", async () => {
  const s = await loggedSite();
  await release(s, "v1");
  const [{ time }] = await entries(s);
  const minutes = (count) => ({ now: daysFromNow(count / 1440) });
  await release(s, "early", {}, minutes(-30));
  await release(s, "late", {}, minutes(30));
  await s.job("refresh", {});

  const [late, early] = await entries(s, { since: time });

  expect([early.time, early.claimedTime < time]).toEqual([time, true]);
  expect(late.time <= late.loggedAt && late.loggedAt < late.claimedTime).toBe(true);
});
