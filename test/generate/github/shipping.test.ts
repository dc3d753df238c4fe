import { afterAll, beforeAll, expect, test } from "vitest";
import { GitHub } from "../../support/github.ts";
import { s3Place } from "../../support/stores.ts";
import { setUp, withEachVault } from "../site.ts";
import { workflowRun } from "./runner.ts";

withEachVault((program) => {
  let github: GitHub;
  beforeAll(async () => {
    github = await GitHub.start();
  });
  afterAll(() => github.stop());

  test("a matrix ships as one release, which a channel takes and returns to, and the timed jobs run", async () => {
    const place = await s3Place();
    const peers = { program, github, registry: { host: "unused" } };
    const { seen, world, vault } = await setUp(peers, place, "github", (config) => {
      config.s3 = { endpoint: place.server.endpoint };
      config.delegations.push({ name: "stable", keys: "vault:tuf-stable", paths: "stable/", max_key_age: "90d" });
      const build = { matrix: { OS: ["linux", "darwin"] }, run: 'mkdir dist; echo "$OS" > "dist/$OS.tgz"' };
      config.projects = [{ name: "app", build, files: "dist/{OS}.tgz", keep: 1, provenance: true, channels: "stable" }];
    });
    const play = async (file, ref, context = {}) => {
      const started = workflowRun(world, github, `example/${file}.yml`, ref);
      Object.assign(started.context, context);
      for (const job of Object.keys(started.workflow.jobs)) await started.run(job);
    };
    await play("app/tufseal-release-app", "refs/tags/v1");
    expect([await seen("app/v1/linux.tgz"), await seen("app/v1/darwin.tgz")]).toEqual(["linux\n", "darwin\n"]);
    expect(JSON.parse(await seen("app/v1/provenance.sigstore.json")).dsseEnvelope).toBeDefined();

    const promote = (release, rollBack = "false") =>
      play("trust/tufseal-promote-app-stable", "refs/heads/main", {
        "inputs.release": release,
        "inputs.roll_back": rollBack,
      });
    await expect(promote("v1")).rejects.toThrow("tufseal-stable has no required reviewers");
    github.environments["tufseal-stable"] = { reviewers: ["author"] };
    github.reviews = [{ environment: "tufseal-stable", login: "author" }];
    await promote("v1");
    await play("app/tufseal-release-app", "refs/tags/v2");
    await promote("v2");
    await expect(promote("v1")).rejects.toThrow(/roll.back/);
    await promote("v1", "true");
    expect(await seen("stable/app/provenance.sigstore.json")).toBe(await seen("app/v1/provenance.sigstore.json"));
    for (const tag of ["v3", "v4"]) await play("app/tufseal-release-app", `refs/tags/${tag}`);
    expect(await seen("app/v3/linux.tgz")).toBeUndefined();
    await play("trust/tufseal-gc", "refs/heads/main");
    await play("trust/tufseal-rotate", "refs/heads/main");
    expect(await seen("stable/app/darwin.tgz")).toBe("darwin\n");
    expect((await vault.api("GET", "transit/keys/tuf-stable")).data.latest_version).toBe(1);
  }, 300_000);
});
