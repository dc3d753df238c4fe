// The generated timed jobs, with their own Vault identities, on a simulated clock. They run every five days here, so most
// of their runs are skipped. No person acts but the root's holders, and only once a job has asked for them.
import { spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { run } from "../../core/index.ts";
import { put } from "../../resource/put.ts";
import { readSource } from "../../resource/source.ts";
import { workspace } from "../support/cli.ts";
import { programs } from "../support/peer.ts";
import { python, serveFolder } from "../support/python-tuf.ts";
import { vaultProgram } from "../support/vault.ts";
import { concourse } from "./concourse/scheduler.ts";
import { setUp } from "./site.ts";

const DAY = 86_400_000;
const STEP = 5;
const RELEASE = "app/v1/app.tgz";

function pythonOnClock(url: string, root: string) {
  const args = [join(programs, "python_tuf_clock.py"), url, root, workspace().dir];
  const child = spawn(python as string, args, { env: {}, stdio: ["pipe", "pipe", "inherit"] });
  onTestFinished(() => void child.kill());
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (now: Date) => {
    child.stdin.write(`${JSON.stringify({ now, name: RELEASE })}\n`);
    return JSON.parse((await lines.next()).value);
  };
}

test.skipIf(!vaultProgram || !python)(
  "the generated jobs keep a repository valid for three years",
  async () => {
    const store = workspace().path("repository");
    const { issuer, trust, admin, world, vault } = await setUp(
      { program: vaultProgram, registry: { host: "unused" } },
      { store },
      "concourse",
      (config) => {
        config.roles.root = { keys: ["a", "b", "c"].map((name) => `file:safe/${name}.pem`), threshold: 2 };
        Object.assign(config.roles.timestamp, { expires: "20d", max_key_age: "500d" });
        config.delegations = [{ ...config.delegations[0], max_key_age: "90d" }];
        config.projects = [{ name: "app" }];
      },
    );
    await trust.ok(["sign", trust.write("app.tgz", "release"), "--prefix", "app/v1"], admin);
    const server = await serveFolder(store);
    onTestFinished(server.close);
    const client = pythonOnClock(server.url, trust.path("root.json"));
    const start = Date.now();
    let now = new Date(start);

    /** The job's put, as the resource runs it, in this process. Gives its log. */
    const job = (name: string) => {
      const pipeline = concourse(world, issuer, `${name}.yml`);
      const step = pipeline.pipeline.jobs[0].plan.find((one) => one.put);
      const [tokens] = pipeline.pipeline.var_sources;
      const { home, dir } = workspace();
      return async () => {
        const log: string[] = [];
        const host = { env: { HOME: home }, now: () => now, emit: ({ message }) => message && log.push(message) };
        const params = pipeline.fill(step.params, { [`${tokens.name}:token`]: pipeline.token(tokens, name) });
        const source = readSource(pipeline.resource(step.put).source);
        return put({ source, params, host, version: undefined }, dir).then(
          ({ facts }) => ({ ...facts, log: log.join("\n") }),
          (error) => ({ outcome: "failed", log: error.message }),
        );
      };
    };
    const [refresh, rotate] = [job("refresh"), job("rotate")];
    const person = (operation, request = {}) =>
      run(operation, { cache: "none", ...request }, { cwd: trust.dir, env: admin.env, now: () => now });
    const ceremony = async () => {
      await person("approve", { role: "root", export: "change.json" });
      for (const holder of ["a", "c"])
        await person("approve", { file: "change.json", keys: `file:safe/${holder}.pem`, yes: true });
      expect(await person("accept", { file: "change.json", yes: true })).toMatchObject({ outcome: "published" });
    };

    const rotations: number[] = [];
    const ceremonies: number[] = [];
    let askedOn: number | undefined;
    for (let day = STEP; day <= 3 * 365; day += STEP) {
      now = new Date(start + day * DAY);
      expect({ day, ...(await client(now)) }).toEqual({ day, content: "release" });
      const [refreshed, rotated] = [await refresh(), await rotate()];
      expect({ day, ...(await client(now)) }).toEqual({ day, content: "release" });
      expect(rotated.outcome, rotated.log).not.toBe("failed");
      if (rotated.published?.includes("app v")) rotations.push(day);
      if (refreshed.outcome === "failed") expect(refreshed.log).toMatch(/^role root expires at .*approve/);
      if (rotated.outcome === "parked") expect(rotated.log).toMatch(/role timestamp .*holders of role root/);
      if (refreshed.outcome === "failed" || rotated.outcome === "parked") askedOn ??= day;

      // The holders take their time, and what was parked for them stays one change.
      if (askedOn === undefined) continue;
      expect((await person("pending")).pending).toMatchObject([{ role: "root", state: "waiting" }]);
      if (day < askedOn + STEP) continue;
      await ceremony();
      ceremonies.push(askedOn);
      askedOn = undefined;
    }

    expect(rotations).toEqual(Array.from({ length: 12 }, (_, index) => 90 * (index + 1)));
    // Root's expiry, the timestamp's key, and each again.
    expect(ceremonies).toEqual([330, 500, 830, 1000]);
    const versionOf = async (key) => (await vault.api("GET", `transit/keys/tuf-${key}`)).data.latest_version;
    expect(await Promise.all(["app", "timestamp", "targets"].map(versionOf))).toEqual([13, 3, 1]);
    expect((await person("status", { fail_within: "1d" })).problems).toEqual([]);
    expect(await client(new Date(now.getTime() + 30 * DAY))).toEqual({ error: expect.stringContaining("Expired") });
  },
  400_000,
);
