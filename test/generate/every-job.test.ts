// Each generated job runs under its own Vault role and its own S3 policy alone, and is denied all else.
import { describe, expect, test } from "vitest";
import { GitHub } from "../support/github.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";
import { duringTest, S3 } from "../support/stores.ts";
import { vaultProgram } from "../support/vault.ts";
import { concourse } from "./concourse/scheduler.ts";
import { workflowRun } from "./github/runner.ts";
import { setUp } from "./site.ts";
import { perJobPlace } from "./store-users.ts";

const FOLDERS =
  "metadata pending history targets/app targets/bank targets/qa targets/stable downloads/app downloads/bank";
const ONLINE = "snapshot timestamp";
const EVERY_TARGET = "targets/app targets/bank targets/qa targets/stable downloads/app downloads/bank";

/** For each job: the keys that it signs with, where it may put a file, and where it may delete one. */
const ALLOWED = {
  read: ["", "", ""],
  "release-app": [`app cosign ${ONLINE}`, "metadata pending targets/app downloads/app", "downloads/app"],
  "promote-app-stable": ["snapshot stable timestamp", "metadata pending targets/stable", ""],
  "promote-app-qa": ["qa", "pending targets/qa", ""],
  "approve-app-qa": ["qb snapshot timestamp", "metadata pending targets/qa", ""],
  "revoke-app": [
    "app cosign snapshot stable timestamp",
    "metadata pending targets/app targets/stable downloads/app",
    "downloads/app",
  ],
  "revoke-app-qa": ["qa", "pending targets/qa", ""],
  "approve-revoke-app-qa": ["qb snapshot timestamp", "metadata pending targets/qa", ""],
  "release-bank": ["bank", "pending targets/bank", ""],
  "approve-bank": [`auditor ${ONLINE}`, "metadata pending targets/bank downloads/bank", "downloads/bank"],
  "revoke-bank": ["bank", "pending targets/bank", ""],
  "approve-revoke-bank": [`auditor ${ONLINE}`, "metadata pending targets/bank downloads/bank", "downloads/bank"],
  reject: [ONLINE, "metadata pending", "pending"],
  refresh: [`cosign history ${ONLINE}`, `metadata pending history ${EVERY_TARGET}`, "downloads/app downloads/bank"],
  rotate: ["snapshot stable targets timestamp", "metadata pending", ""],
  apply: [
    "app auditor bank cosign qa qb snapshot stable targets team timestamp",
    `metadata pending ${EVERY_TARGET}`,
    "downloads/app downloads/bank",
  ],
};

describe.skipIf(!vaultProgram || !S3.available || !pythonTuf.available || !canRunRegistry)("every job", () => {
  const registry = useRegistry({ auth: "basic", deletes: true });

  async function start(platform, github, edit) {
    const place = await perJobPlace();
    const site = await setUp({ program: vaultProgram, registry, github }, place, platform, (config) => {
      Object.assign(config, {
        s3: { endpoint: place.server.endpoint },
        url: undefined,
        cosign_key: "vault:tuf-cosign",
      });
      Object.assign(config, { registry: { plain_http: true }, history: { key: "vault:tuf-history" } });
      config.downloads = ["stable/**", "bank/**"];
      config.delegations.push(
        { name: "stable", keys: "vault:tuf-stable", paths: "stable/", max_key_age: "90d" },
        { name: "qa", keys: ["vault:tuf-qa", "vault:tuf-qb"], threshold: 2, paths: "qa/" },
      );
      config.projects[0].channels = ["stable", "qa"];
      config.pipelines.s3_per_job = true;
      edit(config);
    });
    const { vault, trust, admin, config } = site;
    const users = await place.admit(site.world);

    const signable = async (job) => {
      const { auth } = await vault.api("POST", "auth/token/create", { policies: [`tufseal-${job}`] });
      const { keys } = (await vault.api("GET", "transit/keys?list=true")).data;
      const headers = { "x-vault-token": auth.client_token };
      const replies = await Promise.all(
        keys.map((key) => vault.send("POST", `transit/sign/${key}`, { input: "" }, headers)),
      );
      return keys.filter((_, index) => replies[index].status !== 403).map((key) => key.slice("tuf-".length));
    };
    const expectAllowed = async (more) => {
      const found = {};
      for (const job of users) {
        const may = await place.allowed(job, FOLDERS.split(" "));
        found[job] = [await signable(job), may.put, may.delete].map((names) => names.join(" "));
      }
      expect(found).toEqual({ ...ALLOWED, ...more });
    };
    const changeConfig = () => {
      config.delegations[0].expires = "200d";
      site.save();
    };
    const expectSound = async () => {
      expect((await trust.json(["plan"], admin)).changes).toEqual([]);
      expect((await vault.api("GET", "transit/keys/tuf-stable")).data.latest_version).toBe(2);
      // It fails for a download that a job was not let to write or to remove.
      await trust.ok(["status"], admin);
    };
    const pendingDigest = async () => (await trust.json(["pending"], admin)).pending.at(-1).digest;
    const file = (folder) => site.seen(`${folder}/${folder.startsWith("bank") ? "bank" : "a b"}.tgz`);
    const served = async (...folders) => (await Promise.all(folders.map(file))).map(Boolean);
    const generatedFiles = (folder) => Object.keys(trust.tree(`pipelines/${folder}`));
    return { ...site, expectAllowed, changeConfig, expectSound, pendingDigest, served, generatedFiles };
  }

  test("on Concourse", { timeout: 600_000 }, async () => {
    const site = await start("concourse", undefined, (config) => {
      config.pipelines.gc = { artifacts: true, grace: "0s" };
    });
    const { world, issuer, served, pendingDigest } = site;
    const files = site.generatedFiles("concourse");
    const pipelines = Object.fromEntries(
      files.map((file) => [/\w+(?=\.yml)/.exec(file), concourse(world, issuer, file)]),
    );
    const { app, bank, team, reject, refresh, rotate, gc, parent } = pipelines;
    const play = async (pipeline, ...jobs) => {
      for (const job of jobs) await pipeline.run(job, "v1");
    };

    await play(app, "release", "verify", "promote-stable", "promote-qa", "promote-qa-approve", "roll-back-stable");
    await play(app, "roll-back-qa", "roll-back-qa-approve");
    await expect(app.run("revoke")).rejects.toThrow("acts on a pinned release");
    expect(await served("app/v1", "stable/app", "qa/app")).toEqual([true, true, true]);
    await expect(app.runPinned("revoke", { release: "v1" })).rejects.toThrow(/qa.*with that role's keys/s);
    expect(await served("app/v1", "stable/app", "qa/app")).toEqual([false, false, true]);
    await app.runPinned("revoke-qa", { release: "v1" });
    await app.runPinned("revoke-qa-approve", { digest: await pendingDigest() });
    expect(await served("qa/app")).toEqual([false]);

    await bank.run("release", "v0");
    await expect(reject.run("reject")).rejects.toThrow("acts on a pinned pending change");
    await reject.runPinned("reject", { digest: await pendingDigest() });
    await play(bank, "release", "approve");
    expect(await served("bank/v0", "bank/v1")).toEqual([false, true]);
    await bank.runPinned("revoke", { release: "v1" });
    await bank.runPinned("revoke-approve", { digest: await pendingDigest() });
    expect(await served("bank/v1")).toEqual([false]);

    await play(team, "release");
    await play(refresh, "refresh-parked");
    await team.runPinned("revoke", { release: "v1" });
    await play(refresh, "refresh");
    expect(await site.seen("team/v1/team.tgz")).toBeUndefined();

    rotate.pipeline.jobs[0].plan[1].params.rotate.within = "100d";
    await play(rotate, "rotate");
    site.changeConfig();
    await play(parent, "update-parent", "set-pipelines", "apply");
    await play(gc, "gc");
    await play(app, "missed-tags");
    await site.expectSound();

    const idle = Object.values(pipelines).flatMap(({ pipeline, builds }) =>
      pipeline.jobs.map(({ name }) => name).filter((name) => !builds.some(({ job }) => job === name)),
    );
    expect(new Set(idle), "the jobs that only read, of which app's have run").toEqual(
      new Set(["verify", "missed-tags"]),
    );
    await site.expectAllowed({
      "roll-back-app-stable": ALLOWED["promote-app-stable"],
      "roll-back-app-qa": ALLOWED["promote-app-qa"],
      "approve-roll-back-app-qa": ALLOWED["approve-app-qa"],
      "release-team": ["team", "pending", ""],
      "revoke-team": ["team", "pending", ""],
      gc: [ONLINE, "metadata downloads/app downloads/bank", `metadata ${EVERY_TARGET}`],
    });
  });

  test("on GitHub", { timeout: 600_000 }, async () => {
    const github = await GitHub.start();
    duringTest({ close: () => github.stop() });
    const site = await start("github", github, (config) => {
      config.projects.pop();
      config.pipelines.gc = { grace: "0s" };
    });
    const { world, served, pendingDigest } = site;
    const environments = site.trust.read("pipelines/rulesets/check-environments.sh").match(/(?<=^check \S+ )\S+/gm);
    for (const name of environments) github.environments[name] = { reviewers: ["other"], prevent_self_review: true };
    github.reviews = environments.map((environment) => ({ environment, login: "other" }));
    const idle = new Set(site.generatedFiles("github"));
    const play = async (name, inputs = {}, { jobs = Infinity, tag = "v1", edit = (_jobs) => {} } = {}) => {
      const project = /^release-(.*)/.exec(name)?.[1];
      const file = `example/${project ?? "trust"}/tufseal-${name}.yml`;
      const { run, workflow, context } = workflowRun(
        world,
        github,
        file,
        project ? `refs/tags/${tag}` : "refs/heads/main",
      );
      for (const [input, value] of Object.entries(inputs)) context[`inputs.${input}`] = value;
      edit(workflow.jobs);
      idle.delete(file);
      for (const job of Object.keys(workflow.jobs).slice(0, jobs)) await run(job);
    };
    const v1 = { release: "v1" };

    await play("release-app");
    for (const channel of ["stable", "qa"]) await play(`promote-app-${channel}`, v1);
    await play("revoke-app-qa", v1);
    expect(await served("app/v1", "stable/app", "qa/app")).toEqual([true, true, false]);
    await play("revoke-app", { ...v1, reason: "It loses data" });
    expect(await served("app/v1", "stable/app")).toEqual([false, false]);

    await play("release-bank", {}, { jobs: 2, tag: "v0" });
    await play("reject", { expect: await pendingDigest() });
    await play("release-bank");
    expect(await served("bank/v0", "bank/v1")).toEqual([false, true]);
    await play("revoke-bank", v1);
    expect(await served("bank/v1")).toEqual([false]);

    const early = (command) => ({ edit: (jobs) => Object.assign(jobs[command].steps.at(-1).with, { within: "100d" }) });
    for (const command of ["refresh", "rotate"]) await play(command, {}, early(command));
    site.changeConfig();
    for (const name of ["plan", "apply", "gc"]) await play(name);
    await site.expectSound();

    expect([...idle]).toEqual([]);
    await site.expectAllowed({ gc: ["", "downloads/app downloads/bank", "metadata downloads/app downloads/bank"] });
  });
});
