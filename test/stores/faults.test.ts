import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { type Exchange, failWith, hang, loseReply, pass, type Rule, when } from "../support/store-proxy.ts";
import { directoryPlace, gitHttpPlace, s3Place } from "../support/stores.ts";
import { disturbDisk, isWrite } from "./disturb.ts";
import { expectClearFailure, project, THREE_STORES } from "./project.ts";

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
        const timeout = target.includes("silent") ? "2s" : "30s";
        expect(await ws.json([...signing(target), "--http-timeout", timeout])).toMatchObject({ outcome: "published" });
        expect(rule.hits).toBeGreaterThan(0);
      }
      expect(await seenByPython(Object.keys(faults))).toEqual(Object.keys(faults));
    });

    it("fails clearly while the trouble lasts, and succeeds when run again", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      await sign("app/earlier");
      const job = [...signing("app/later"), "--http-timeout", "1s"];
      for (const [fault, reason] of [
        [failWith(500, "InternalError"), /HTTP 500/],
        [hang, /no answer|too slow|timed out/],
      ] as const) {
        place.proxy.rule = when(commits, fault, Infinity);
        expectClearFailure(await ws.run(job), reason);
      }
      expect(await seenByPython(["app/earlier", "app/later"])).toEqual(["app/earlier"]);
      place.proxy.rule = pass;
      await sign("app/later");
      expect(await seenByPython(["app/earlier", "app/later"])).toHaveLength(2);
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
