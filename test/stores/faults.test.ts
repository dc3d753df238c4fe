import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { type Exchange, failWith, hang, loseReply, pass, type Rule, when } from "../support/store-proxy.ts";
import { directoryPlace, gitHttpPlace, s3Place } from "../support/stores.ts";
import { disturbDisk, isWrite } from "./disturb.ts";
import { expectClearFailure, project, THREE_STORES } from "./project.ts";
import { refusal } from "./writes.ts";

const [directory, s3, git] = THREE_STORES;

/** The write that publishes. */
const commits = (exchange: Exchange) => isWrite(exchange) && /timestamp\.json|receive-pack/.test(exchange.url);

/** Strikes the first attempt at each write, and at each read of the timestamp or the branch. */
function onceEach(fault: Rule) {
  const struck = new Set<string>();
  return when(
    (exchange) => {
      const request = `${exchange.method} ${exchange.url}`;
      const matters = isWrite(exchange) || /timestamp\.json|upload-pack$/.test(exchange.url);
      return matters && !struck.has(request) && struck.add(request);
    },
    fault,
    Infinity,
  );
}

for (const [{ name, available }, create] of [
  [s3, s3Place],
  [git, gitHttpPlace],
] as const) {
  describe.skipIf(!available)(`a job that publishes to ${name}`, () => {
    it("succeeds through passing 500s, 503s, lost replies and a time-out", async () => {
      const place = await create();
      const { ws, signing, seenByPython } = await project(place);
      const faults = {
        "app/500": onceEach(failWith(500, "InternalError")),
        "app/503": onceEach(failWith(503, "SlowDown")),
        "app/lost": onceEach(loseReply),
        "app/silent": when(commits, hang),
        "app/silent-after-writing": when(commits, (_exchange, forward) => forward().then(() => "hang")),
      };
      for (const [target, rule] of Object.entries(faults)) {
        place.proxy.rule = rule;
        const timeout = target.includes("silent") ? "4s" : "30s";
        expect(await ws.json([...signing(target), "--http-timeout", timeout])).toMatchObject({ outcome: "published" });
        expect(rule.hits).toBeGreaterThan(0);
      }
      expect(await seenByPython(Object.keys(faults))).toEqual(Object.keys(faults));
    });

    it("fails clearly while the trouble lasts, and succeeds when run again", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      await sign("app/earlier");
      for (const [fault, timeout, reason] of [
        [failWith(500, "InternalError"), "30s", /HTTP 500/],
        [hang, "2s", /no answer|too slow|timed out/],
      ] as const) {
        place.proxy.rule = when(commits, fault, Infinity);
        expectClearFailure(await ws.run([...signing("app/later"), "--http-timeout", timeout]), reason);
      }
      expect(await seenByPython(["app/earlier", "app/later"])).toEqual(["app/earlier"]);
      place.proxy.rule = pass;
      await sign("app/later");
      expect(await seenByPython(["app/earlier", "app/later"])).toHaveLength(2);
    });

    it("knows that it published although the reply was lost and others built on it, and undoes nothing", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      place.proxy.rule = when(commits, async (_exchange, forward) => {
        await forward();
        await ws.ok(["revoke", "app/revoked"]);
        await sign("web/later");
        return "drop";
      });
      const job = [...signing("app/revoked"), "--http-timeout", "10m"];
      expect(await ws.json(job)).toMatchObject({ outcome: "published" });
      expect(await seenByPython(["app/revoked", "web/later"])).toEqual(["web/later"]);
    });

    it("replays when its write was lost on the way and another job came first", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      place.proxy.rule = when(commits, () => sign("web/first").then(() => "drop"));
      await ws.ok([...signing("app/second"), "--http-timeout", "10m"]);
      expect(await seenByPython(["web/first", "app/second"])).toHaveLength(2);
    });

    it("beside others, with a fault in every fifth write, is published if it says so", async () => {
      const place = await create();
      const { ws, signing, seenByPython } = await project(place);
      const faults = [loseReply, failWith(500, "InternalError"), loseReply, failWith(503, "SlowDown")];
      let [requests, struck] = [0, 0];
      const strike: Rule = (exchange, forward) => faults[struck++ % faults.length](exchange, forward);
      // A fetch takes several requests, all of which must get through, so most reads are spared.
      const exposed = (exchange: Exchange) => isWrite(exchange) || /timestamp\.json|receive-pack/.test(exchange.url);
      place.proxy.rule = when((exchange) => exposed(exchange) && ++requests % 5 === 0, strike, Infinity);
      const targets = ["app/a", "app/b", "app/c", "web/a", "web/b", "cli/a"];
      const outcomes = await Promise.all(targets.map((target) => ws.run(signing(target))));
      for (const outcome of outcomes) if (outcome.code !== 0) expectClearFailure(outcome, /cannot (read|write|push)/);
      const reported = targets.filter((_, job) => outcomes[job].code === 0);
      expect(Math.min(reported.length, struck)).toBeGreaterThan(1);
      expect(await seenByPython(targets)).toEqual(expect.arrayContaining(reported));
    });

    it("refuses a time-out of zero, which would wait for ever", async () => {
      const opening = (await create()).open({ http: { timeout: "0s" } });
      await expect(opening).rejects.toMatchObject(refusal("usage", /at least 1s/));
    });
  });
}

describe("a job that meets a full disk", () => {
  it.skipIf(!directory.available)("at any write to a directory fails clearly, and loses nothing", async () => {
    const place = await directoryPlace();
    const { ws, signing, sign, seenByPython } = await project(place);
    await sign("app/earlier");
    const before = ws.read(join(place.folder, "metadata/timestamp.json"));
    let step = 0;
    for (; ; step++) {
      const outcome = await disturbDisk(ws, signing("app/later"), place.folder, step, "full");
      if (!outcome) break;
      expectClearFailure(outcome, /no space left|disk is full/i);
      expect(ws.read(join(place.folder, "metadata/timestamp.json"))).toBe(before);
    }
    expect(step).toBeGreaterThan(8);
    expect(await seenByPython(["app/earlier", "app/later"])).toHaveLength(2);
  });

  it.skipIf(!s3.available)("on an S3 server fails clearly, and publishes nothing", async () => {
    const place = await s3Place();
    const { ws, signing, seenByPython } = await project(place);
    for (const refused of [/\/targets\//, /snapshot\.json/]) {
      const full = failWith(507, "XMinioStorageFull");
      place.proxy.rule = when((exchange) => isWrite(exchange) && refused.test(exchange.url), full, Infinity);
      expectClearFailure(await ws.run(signing("app/a")), /cannot write s3:.*507 XMinioStorageFull/);
    }
    expect(await seenByPython(["app/a"])).toEqual([]);
  });

  it.skipIf(!git.available)("on a git server fails clearly, and succeeds once there is room", async () => {
    const place = await gitHttpPlace();
    const { ws, signing, sign, seenByPython } = await project(place);
    const hooks = join(place.repository, "hooks");
    mkdirSync(hooks);
    writeFileSync(join(hooks, "pre-receive"), "#!/bin/sh\necho 'No space left on device'; exit 1\n", { mode: 0o755 });
    expectClearFailure(await ws.run(signing("app/a")), /cannot push.*No space left.*free some space/);
    expect(await seenByPython(["app/a"])).toEqual([]);
    rmSync(hooks, { recursive: true });
    await sign("app/a");
    expect(await seenByPython(["app/a"])).toEqual(["app/a"]);
  });
});
