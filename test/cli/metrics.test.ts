// `status --prometheus`, and the alert rules of the monitoring guide.
import { rmSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { statusMetrics } from "../../core/index.ts";
import { blocksOf, pages } from "../docs/pages.ts";
import { Simulator } from "../support/simulator.ts";
import { daysFromNow, key, Site, site, team } from "../support/site.ts";
import { systemTool } from "../support/tools.ts";

const promtool = systemTool("promtool", "prometheus");
const guide = pages.find(({ name }) => name.endsWith("/monitor.md"));
const reference = pages.find(({ name }) => name.endsWith("/metrics.md"));
const DAY = 86_400;

const samplesOf = (text: string) =>
  [...text.matchAll(/^(tufseal_.*) (\S+)$/gm)].map(([, series, value]) => ({ series, value: Number(value) }));
const sampleOf = (text: string, name: string, label = "") =>
  samplesOf(text).find(({ series }) => series.startsWith(`tufseal_${name}{`) && series.includes(label))?.value;

async function expectValid(s: Site, metrics: string) {
  const { code, stderr } = await s.spawn([promtool, "check", "metrics"], { input: metrics }).done;
  expect([code, stderr]).toEqual([0, ""]);
}

/** The guide's alerts that fire once these metrics have been scraped unchanged for so many hours from `start`. */
async function expectAlerts(s: Site, metrics: string, start: Date, hours: number, alerts: string[]) {
  s.write("rules.yml", blocksOf(guide).find(({ mark }) => mark.endsWith("rules.yml")).code);
  // promtool's clock starts at zero.
  const input_series = samplesOf(metrics).map(({ series, value }) => {
    const shifted = series.includes("_timestamp_seconds") ? value - Math.floor(start.getTime() / 1000) : value;
    return { series, values: `${shifted}+0x${hours * 15}` };
  });
  const firing = {
    expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
    eval_time: `${hours * 60 - 10}m`,
    exp_samples: alerts.map((name) => ({ labels: `{alertname="Tufseal${name}"}`, value: 1 })),
  };
  const tests = [{ interval: "4m", input_series, promql_expr_test: [firing] }];
  s.write("test.yml", stringify({ rule_files: ["rules.yml"], evaluation_interval: "4m", tests }));
  const { code, stdout, stderr } = await s.spawn([promtool, "test", "rules", "test.yml"]).done;
  expect(code, stdout + stderr).toBe(0);
}

test.skipIf(!promtool)(
  "the reference lists every metric, and the guide's alerts fire for what is wrong and not before",
  async () => {
    const s = await site([team("app", { max_key_age: "10d" })], (config) =>
      Object.assign(config, { history: { key: key("history") } }),
    );
    await s.job("refresh", {});
    await s.job("clone", { dest: "mirror" });
    const healthy = statusMetrics(await s.job("status", { url: "./mirror" }));
    await expectValid(s, `${healthy}\n`);
    await expectAlerts(s, healthy, new Date(), 1, []);
    const documented = [...reference.text.matchAll(/^\| `(tufseal_\w+)`/gm)].map(([, name]) => name);
    expect([...healthy.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name).sort()).toEqual(documented.sort());

    await s.job("sign", s.file("app/one"));
    await s.job("sign", { ...s.file("app/two"), keys: ["app"] });
    await s.job("clone", { dest: "fork" });
    await s.ok(["sign", s.write("f", "f"), "--prefix", "app", "--store", "fork"]);
    const now = daysFromNow(12);
    const neglected = statusMetrics(await s.job("status", { url: ["./mirror", "./fork"] }, { now }));
    expect(sampleOf(neglected, "pending_changes", "ready")).toBe(1);
    expect(sampleOf(neglected, "mirror_lag_seconds", "./mirror") / DAY).toBeCloseTo(12, 1);
    const all = [...guide.text.matchAll(/alert: Tufseal(\w+)/g)].map(([, name]) => name);
    await expectAlerts(s, neglected, now, 25, all);
  },
);

test("a key's age outlasts renewals, and starts again with a rotation", async () => {
  const s = await site([team("app", { max_key_age: "400d" })]);
  const now = daysFromNow(300);
  await s.job("refresh", {}, { now });
  await s.job("rotate", { role: "timestamp", yes: true }, { now });
  const metrics = statusMetrics(await s.job("status", {}, { now }));
  const days = (name: string, role: string) =>
    Math.round((sampleOf(metrics, name, `role="${role}"`) - Date.now() / 1000) / DAY) + 0;
  expect(["root", "app", "timestamp"].map((role) => days("key_listed_timestamp_seconds", role))).toEqual([0, 0, 300]);
  expect(days("key_due_timestamp_seconds", "app")).toBe(400);
});

test.skipIf(!promtool)("a hostile name stays a label, and a role with two parents is one series", async () => {
  const s = new Site();
  const repository = new Simulator(s.path("repository"));
  repository.delegate("targets", 'a"} 1\x9b', { paths: ["*"] });
  repository.publish();
  const { stdout } = await s.ok([
    "status",
    "--prometheus",
    "--store",
    "repository",
    "--root",
    "repository/metadata/1.root.json",
  ]);
  await expectValid(s, stdout);
  expect(stdout).toContain('role="a\\"} 1\\\\u009b"');
  const role = { role: "shared", depth: 1, expired: false, version: 3 };
  const twice = statusMetrics({
    store: "s",
    checkedAt: "2030-01-01T00:00:00Z",
    roles: [role, role],
    pending: [],
    problems: [],
  });
  expect(twice.match(/^tufseal_role_version/gm)).toHaveLength(1);
});

test("the metrics are written when status finds a problem, and when it cannot read the repository", async () => {
  const s = await site([]);
  const written = async (...flags: string[]) => {
    const { code } = await s.run(["status", "--prometheus", "m.prom", ...flags]);
    const store = `store="${s.path("repository")}"`;
    return [code, ...["success", "readable"].map((name) => sampleOf(s.read("m.prom"), `status_${name}`, store))];
  };
  expect(await written()).toEqual([0, 1, 1]);
  expect(await written("--fail-within", "7d")).toEqual([1, 0, 1]);
  rmSync(s.path("repository/metadata/timestamp.json"));
  expect(await written()).toEqual([1, 0, 0]);
  expect(await s.run(["status", "--prometheus"])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/_success\{.*\} 0\n/),
  });
});

test("a page and metrics replace only a file of their own kind", async () => {
  const s = await site([]);
  s.write("page.html", "");
  const both = ["status", "--html", "page.html", "--prometheus", "m.prom"];
  for (const _ of [1, 2]) await s.ok(both);
  symlinkSync("keys/root.pem", s.path("link"));
  const before = s.tree();
  for (const args of [
    ["status", "--html", "link"],
    ["status", "--html", "m.prom"],
    ["status", "--prometheus", "page.html"],
    ["status", "--prometheus", "tufseal.yml", "--store", "nowhere"],
  ]) {
    expect((await s.refused(args)).message).toContain("exists, and is not");
  }
  expect((await s.run(["status", "--html", "new", "--prometheus", "./new"])).stderr).toContain("the same file");
  expect(s.tree()).toEqual(before);
});
