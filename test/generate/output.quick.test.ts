import { copyFileSync, mkdirSync, rmSync, statSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { workspace } from "../support/cli.ts";
import { edited, example, generated } from "./example.ts";

describe("the output folder", () => {
  const APP = "pipelines/concourse/projects/app.yml";

  test("is written once, and then left alone", async () => {
    const { space, files, written } = await generated();
    expect(written).toEqual(files);
    expect(statSync(space.path("pipelines/vault/setup.sh")).mode & 0o100).not.toBe(0);
    space.write(APP, space.read(APP).replaceAll("\n", "\r\n"));
    expect(await generated(example(), { space, check: true })).toMatchObject({ written: [], removed: [] });
  });

  test("check names each kind of drift and writes nothing; generate mends it and spares other files", async () => {
    const { space } = await generated();
    space.write(APP, `${space.read(APP)}# by hand\n`);
    rmSync(space.path("pipelines/vault/setup.sh"));
    copyFileSync(space.path(APP), space.path("pipelines/concourse/projects/copy.yml"));
    space.write("pipelines/vault/policies/mine.hcl", "# mine\n");
    const fewer = edited((config) => config.projects.pop());
    const before = space.tree("pipelines");
    const error = await generated(fewer, { space, check: true }).catch((thrown) => thrown);
    expect(error.code).toBe("mismatch");
    expect(error.message).toContain(`changed: ${APP}`);
    expect(error.message).toContain("missing: pipelines/vault/setup.sh");
    expect(error.message).toContain("stale: pipelines/concourse/projects/team.yml");
    expect(space.tree("pipelines")).toEqual(before);

    expect((await generated(fewer, { space })).removed).toHaveLength(8);
    expect(space.exists("pipelines/github/example/team")).toBe(false);
    const { "concourse/projects/copy.yml": copy, "vault/policies/mine.hcl": mine, ...rest } = space.tree("pipelines");
    expect([copy, mine]).toEqual([before["concourse/projects/copy.yml"], before["vault/policies/mine.hcl"]]);
    expect(rest).toEqual((await generated(fewer)).space.tree("pipelines"));
  });

  test.each([
    ["a file", (space) => space.write(APP, "jobs: []\n")],
    ["a link", (space) => symlinkSync(space.write("elsewhere", "a"), space.path(APP))],
  ])("never overwrites %s that it did not write", async (_, place) => {
    const space = workspace();
    mkdirSync(space.path("pipelines/concourse/projects"), { recursive: true });
    place(space);
    const before = space.tree("pipelines");
    await expect(generated(example(), { space })).rejects.toThrow(`foreign: ${APP}`);
    expect(space.tree("pipelines")).toEqual(before);
  });

  test("can hold the config repository's own workflows in place", async () => {
    const inPlace = (more) =>
      edited((config) =>
        Object.assign(config.pipelines, more, {
          upkeep: "github",
          github: { action: "a/b@v1", workflows: ".github/workflows" },
        }),
      );
    const space = workspace();
    space.write(".github/workflows/ci.yml", "on: push\n");
    await generated(inPlace({}), { space });
    await generated(inPlace({ apply: false }), { space });
    expect(Object.keys(space.tree(".github/workflows"))).toEqual([
      "ci.yml",
      "tufseal-gc.yml",
      "tufseal-plan.yml",
      "tufseal-refresh.yml",
      "tufseal-reject.yml",
      ...["app", "bank", "team"].map((name) => `tufseal-revoke-${name}.yml`),
    ]);
  });
});

describe("a config as people save it gives the same output", () => {
  const clean = stringify(example());
  const anchored = clean
    .replace(/^/, "x-team: &team\n  name: team\n")
    .replaceAll("- name: team\n", "- <<: *team\n")
    .replace(/(keys|paths|files):\n +- (.*)\n(?! +- vault)/g, "$1: $2\n");
  test.each([
    ["a byte-order mark", `\ufeff${clean}`],
    ["CRLF", clean.replaceAll("\n", "\r\n")],
    ["UTF-16", Buffer.from(`\ufeff${clean.replaceAll("\n", "\r\n")}`, "utf16le")],
    ["anchors, and single values for lists", anchored],
    ["JSON", JSON.stringify(example())],
  ])("with %s", async (_, saved) => {
    expect(saved).not.toEqual(clean);
    expect((await generated(saved)).text()).toBe((await generated(clean)).text());
  });
});
