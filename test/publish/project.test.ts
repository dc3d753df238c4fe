import { describe, expect, test } from "vitest";
import { run } from "../../core/engine.ts";
import { actionOk, runAction } from "../support/action.ts";
import { resource } from "../support/resource.ts";
import { key, site as started, team } from "../support/site.ts";

async function monorepo(cli = {}) {
  const delegations = [team("first", { paths: ["tools/**"] }), team("tools"), team("ui")];
  const site = await started(delegations, (config) => {
    config.defaults = { files: "dist/{name}.*", custom: { team: "tools", tier: "1" } };
    config.projects = [
      { name: "cli", prefix: "tools/{name}/{release}", role: "tools", tag_prefix: "cli/", keep: 2, ...cli },
      { name: "ui", tag_prefix: "@acme/ui@", exclude: "*.map" },
    ];
  });
  for (const file of ["cli.tgz", "ui.tgz", "ui.map", "other.zip"]) site.write(`dist/${file}`, file);
  const sign = (input) => run("sign", { cache: "none", project: "cli", ...input }, { cwd: site.dir, env: site.env });
  return { site, sign };
}

describe("signing as a project", () => {
  test("takes the files, the prefix, the role, custom and keep from the config", async () => {
    const { site, sign } = await monorepo();
    await sign({ release: "cli/v1.0.0" });
    await sign({ release: "v1.1.0" });
    expect(await sign({ release: "cli/v1.4.0", custom: { tier: "2" } })).toMatchObject({
      release: "v1.4.0",
      retired: ["v1.0.0"],
      targets: [{ name: "tools/cli/v1.4.0/cli.tgz", role: "tools", custom: { team: "tools", tier: "2" } }],
    });
    await sign({ project: "ui", release: "@acme/ui@1.0.0" });
    expect(await site.names()).toEqual(["tools/cli/v1.1.0/cli.tgz", "tools/cli/v1.4.0/cli.tgz", "ui/1.0.0/ui.tgz"]);
  });

  test("gives way to each field of the request", async () => {
    const { sign } = await monorepo({ keep: 1 });
    const own = { files: "dist/other.zip", prefix: "tools/x/{release}", role: "first", keep: 5 };
    await sign({ ...own, release: "v1" });
    const { targets, retired } = await sign({ ...own, release: "v2" });
    expect(targets).toMatchObject([{ name: "tools/x/v2/other.zip", role: "first" }]);
    expect(retired).toBeUndefined();
    expect((await sign({ release: "v3", keys: [key("tools")] })).outcome).toBe("parked");
  });

  test("signs the project's image too, except in a part of a draft that names its files", async () => {
    const { sign } = await monorepo({ image: { repository: "127.0.0.1:1/cli" } });
    await expect(sign({})).rejects.toThrow("the project's image is found by its tag");
    const { targets } = await sign({ release: "v1", draft: true, files: "dist/other.zip" });
    expect(targets).toMatchObject([{ name: "tools/cli/v1/other.zip" }]);
  });

  test("leaves publishing to others with split duties, although their keys are at hand", async () => {
    const { sign } = await monorepo({ split_duties: true });
    expect((await sign({ release: "v1" })).outcome).toBe("parked");
  });

  test("refuses an unknown project, a missing config, and another project's tag", async () => {
    const { site, sign } = await monorepo();
    await expect(sign({ project: "clj", release: "v1" })).rejects.toThrow(/has no project "clj": did you mean "cli"/);
    await expect(sign({ config: false, release: "v1" })).rejects.toThrow("needs the config");
    for (const release of ["server/v1.0.0", "@acme/ui@1.0.0", "server-1.0.0"])
      await expect(sign({ release })).rejects.toThrow('does not start with "cli/"');
    await expect(sign({ release: "cli/" })).rejects.toThrow("must give the release's name");
    expect(await site.names()).toEqual([]);
  });

  test("works at each door, and the Action takes the release from the pushed tag", async () => {
    const { site } = await monorepo({ keep: 9 });
    await site.ok(["sign", "--project", "cli", "--release", "cli/v1"]);
    await actionOk(site, { project: "cli" }, { ref: "refs/tags/cli/v2" });
    await actionOk(site, { files: "dist/ui.tgz", prefix: "ui/{release}" }, { ref: "refs/tags/v7" });
    const stray = await runAction(site, { project: "cli" }, { ref: "refs/tags/v8" });
    expect(stray.errors).toEqual([expect.stringContaining('the tag "v8" does not start with "cli/"')]);

    const source = { store: site.path("repository"), trust: { root: site.read("root.json") }, watch: "state" };
    const params = { project: "cli", release_file: site.write("source/.git/ref", "cli/v3\n") };
    expect(await resource(site, source).fails("out", { params })).toContain("needs the config");
    await resource(site, source).put({ ...params, config: "tufseal.yml" });
    expect(await site.names()).toEqual([...[1, 2, 3].map((n) => `tools/cli/v${n}/cli.tgz`), "ui/v7/ui.tgz"]);
  });
});
