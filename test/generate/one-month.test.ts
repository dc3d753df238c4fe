// What happens to a repository in its first month. People edit the config, run Vault's set-up script and start jobs.
// Only the generated jobs sign, each under its own identity: `app` is built on GitHub, and the rest on Concourse.
import { expect, test } from "vitest";
import { parse } from "yaml";
import { workspace } from "../support/cli.ts";
import { GitHub } from "../support/github.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { bucketPlace, duringTest, S3, s3Place } from "../support/stores.ts";
import { vaultProgram } from "../support/vault.ts";
import { concourse } from "./concourse/scheduler.ts";
import { example } from "./example.ts";
import { workflowRun } from "./github/runner.ts";
import { setUp } from "./site.ts";

const NAMES = [
  "app/v1/app.tgz",
  "app/v2/app.tgz",
  "app/v3/app.tgz",
  "bank/v1/bank.tgz",
  "bank/v2/bank.tgz",
  "team/v1/team.tgz",
];

test.skipIf(!vaultProgram || !S3.available || !pythonTuf.available)(
  "the generated jobs rename a team, replace a leaver, revoke a release and remove a project, and follow a move",
  async () => {
    const [old, github] = [await s3Place(), await GitHub.start()];
    duringTest({ close: () => github.stop() });
    const site = await setUp(
      { program: vaultProgram, registry: { host: "unused" }, github },
      old,
      "github",
      (config) => {
        config.s3 = { endpoint: old.server.endpoint };
        config.pipelines.concourse = example().pipelines.concourse;
        config.projects = ["app", "bank", "team"].map((name) => ({
          name,
          platforms: name === "app" ? "github" : "concourse",
        }));
      },
    );
    const { config, trust, world, issuer, admin } = site;
    const pipeline = (file: string) => concourse(world, issuer, `${file}.yml`);
    const [parent, bank] = [pipeline("parent"), pipeline("projects/bank")];

    const [root, cache] = [trust.read("root.json"), workspace().dir];
    /** The releases that python-tuf downloads, with the cache that it has had from the start. */
    const served = async (url = old.url) => {
      const { error, targets } = await pythonTuf.fetch({ url, root: Buffer.from(root), cache, names: NAMES });
      expect([error, ...NAMES.map((name) => targets.get(name).error)].filter(Boolean)).toEqual([]);
      return NAMES.flatMap((name) => targets.get(name).bytes?.toString().trim() ?? []);
    };
    const releaseApp = async (tag: string) => {
      const { run } = workflowRun(world, github, "example/app/tufseal-release-app.yml", `refs/tags/${tag}`);
      for (const job of ["build", "sign"]) await run(job);
    };
    const releaseBank = async (tag: string) => {
      bank.set();
      await bank.run("release", tag);
      await bank.run("approve");
    };
    const revokeApp = (release: string) => {
      const { run, context } = workflowRun(world, github, "example/trust/tufseal-revoke-app.yml", "refs/heads/main");
      context["inputs.release"] = release;
      return run("revoke");
    };
    github.environments["tufseal-revoke"] = { reviewers: ["author"] };
    github.reviews = [{ environment: "tufseal-revoke", login: "author" }];
    const apply = async () => {
      await parent.run("update-parent");
      await parent.run("apply");
    };
    const change = async (edit: () => unknown) => {
      edit();
      site.save();
      await site.setUpVault();
      parent.set();
    };
    /** The job refuses the change, and passes with the line that it names. */
    const applyWithConsent = async () => {
      const refusal = await apply().then(String, (error) => error.message);
      const line = /`(consent: .*)`/.exec(refusal)?.[1];
      expect(line, refusal).toBeDefined();
      Object.assign(config, parse(line));
      site.save();
      await apply();
    };

    for (const tag of ["v1", "v2"]) await releaseApp(tag);
    await releaseBank("v1");
    await pipeline("projects/team").run("release", "v1");
    expect(await served()).toEqual(["app v1", "app v2", "bank v1", "team v1"]);

    await change(() => Object.assign(config.delegations[0], { name: "web", renamed_from: "app" }));
    await apply();
    expect(await served()).toEqual(["app v1", "app v2", "bank v1", "team v1"]);

    await change(() => config.delegations[1].keys.splice(1, 1, "vault:tuf-successor"));
    await applyWithConsent();
    await releaseBank("v2");
    await revokeApp("v2");
    await expect(releaseApp("v2")).rejects.toThrow("was revoked");
    expect(await served()).toEqual(["app v1", "bank v1", "bank v2", "team v1"]);

    await change(() => [config.delegations.pop(), config.projects.pop()]);
    await applyWithConsent();
    expect(config.consent).toMatchObject([{ strand: "team" }]);
    await pipeline("refresh").run("refresh");
    expect(await served()).toEqual(["app v1", "bank v1", "bank v2"]);

    const next = await bucketPlace(old.server);
    await trust.ok(["clone", next.store, "--move"], admin);
    await expect(revokeApp("v1")).rejects.toThrow(`to ${next.store}`);
    await change(() => Object.assign(config, { store: next.store, url: next.url }));
    await releaseApp("v3");
    await revokeApp("v1");
    await trust.ok(["clone", old.store], admin);
    for (const url of [old.url, next.url]) expect(await served(url)).toEqual(["app v3", "bank v1", "bank v2"]);
    expect((await trust.json(["status", "--deep"], admin)).problems).toEqual([]);
  },
  600_000,
);
