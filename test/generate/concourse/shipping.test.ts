import { expect, test } from "vitest";
import { s3Place } from "../../support/stores.ts";
import { setUp, withEachVault } from "../site.ts";
import { concourse } from "./scheduler.ts";

withEachVault((program) => {
  test("a matrix ships as one release, which a channel takes and returns to, keep retires and gc clears", async () => {
    const place = await s3Place();
    const peers = { program, registry: { host: "unused" } };
    const { issuer, trust, admin, seen, world } = await setUp(peers, place, "concourse", (config) => {
      config.s3 = { endpoint: place.server.endpoint };
      config.pipelines.gc = { artifacts: true, grace: "0s" };
      config.delegations.push({ name: "stable", keys: "vault:tuf-stable", paths: "stable/" });
      const build = { matrix: { OS: ["linux", "darwin"] }, run: 'mkdir dist; echo "$OS" > "dist/$OS.tgz"' };
      config.projects = [{ name: "app", build, files: "dist/{OS}.tgz", keep: 1, provenance: true, channels: "stable" }];
    });
    const app = concourse(world, issuer, "projects/app.yml");
    await app.run("release", "v1");
    expect([await seen("app/v1/linux.tgz"), await seen("app/v1/darwin.tgz")]).toEqual(["linux\n", "darwin\n"]);
    const { release } = await app.run("verify");
    expect(release.read(".tufseal/release").trim()).toBe("v1");

    expect(await seen("stable/app/linux.tgz")).toBeUndefined();
    await app.run("promote-stable");
    expect(await seen("stable/app/linux.tgz")).toBe("linux\n");

    const [{ inputs: first }] = app.builds.filter(({ job }) => job === "promote-stable");
    const held = async () => JSON.parse((await trust.ok(["status", "--json"], admin)).stdout).channels[0].release;
    await app.run("release", "v2");
    await app.run("verify");
    await app.run("promote-stable");
    await app.run("roll-back-stable");
    expect(await held(), "after a roll-back with no pin").toBe("v2");
    const releases = app.pipeline.resources.find(({ name }) => name === "published");
    releases.version = first.release;
    await expect(app.run("promote-stable")).rejects.toThrow(/roll.back/);
    await app.run("roll-back-stable");
    expect(await held()).toBe("v1");
    releases.version = undefined;

    await app.run("release", "v1.1");
    expect((await app.run("verify")).release.read(".tufseal/release").trim(), "a hotfix").toBe("v1.1");
    await app.run("release", "v3");
    expect(await seen("app/v1.1/linux.tgz")).toBeUndefined();
    await concourse(world, issuer, "gc.yml").run("gc");
    expect(await seen("stable/app/darwin.tgz")).toBe("darwin\n");
    const { stdout } = await trust.ok(["list", "--json"], admin);
    expect(stdout).toMatch(/app\/v3\/provenance.sigstore.json/);
    await trust.ok(["status", "--deep"], admin);
  }, 300_000);
});
