import { expect, test } from "vitest";
import { project } from "../support/projects.ts";
import { keyFlags, ONLINE, team } from "../support/site.ts";
import { teams } from "../support/teams.ts";

const ALL = { role: "app", all: true };

test.each([0, 4])(
  "revoke --all shows a role's releases, drafts and copies, and withdraws them (%i bins)",
  async (bins) => {
    const s = await project(bins, [team("lib")]);
    const release = (name: string, more = {}) =>
      s.release(name, { prefix: "app", moving: "index", ...more }, { shared: "same", [name]: name, index: name });
    for (const name of ["v1", "v2"]) await release(name);
    await s.release("v3", { draft: true });
    await s.release("v1", { prefix: "lib/{release}" });
    await s.promote("v2");
    const before = await s.names();

    await expect(s.job("revoke", ALL)).rejects.toThrow(/--dry-run.*--yes/);
    const shown = [];
    const decline = async ({ changes }) => void shown.push(...changes.map(({ detail }) => detail));
    await expect(s.job("revoke", ALL, { confirm: decline })).rejects.toThrow("not confirmed");
    expect(shown).toEqual(expect.arrayContaining(["app/shared (release v1, v2)", "stable/app/v2 (release v2)"]));
    expect((await s.job("revoke", { ...ALL, dry_run: true })).revoked).toHaveLength(shown.length);
    expect(await s.names()).toEqual(before);

    const result = await s.job("revoke", { ...ALL, reason: "Discontinued" }, { confirm: async () => true });
    expect(result).toMatchObject({ outcome: "published", emptied: ["stable/app/"], problems: [] });
    expect((await s.job("list", { drafts: true })).targets.map(({ name }) => name)).toEqual(["lib/v1/a"]);
    expect((await s.job("status", {})).problems).toEqual([]);
    for (const name of ["v1", "v2"]) await expect(release(name)).rejects.toThrow(/was revoked .*Discontinued/);
    await expect(s.release("v3", { draft: true }, ["other"])).rejects.toThrow(/was revoked/);
    expect((await s.job("revoke", ALL)).outcome).toBe("unchanged");
  },
);

test("revoke --all stays within its paths, and a second run removes the copies that the first had no key for", async () => {
  const s = await project();
  for (const name of ["cli", "web"]) await s.release("v1", { prefix: `app/${name}/{release}` });
  await s.promote("v1", { paths: "app/cli/**" });
  const run = (paths: string, key: string) => s.job("revoke", { ...ALL, paths, yes: true, keys: [key, ...ONLINE] });
  await expect(run("app/clu/**", "app")).rejects.toThrow(/"app\/clu\/\*\*" is not published by role app/);
  expect((await run("app/cli/**", "app")).problems).toEqual([expect.stringContaining('"stable/app/a"')]);
  expect((await run("app/cli/**", "stable")).revoked).toEqual(["stable/app/a"]);
  expect(await s.names()).toEqual(["app/web/v1/a"]);
  expect((await s.refused(["revoke", "--role", "app", "--all", "--yes", ...keyFlags(...ONLINE)])).code).toBe("key");
  await expect(s.job("revoke", { all: true })).rejects.toThrow("name the role");
});

test("a put withdraws a whole role without being asked", async () => {
  const { space, build, all } = await teams();
  await all.put(build("v1"));
  await all.put(build("v2", undefined, "lib"));
  await all.put({ revoke: ALL, config: "tufseal.yml" });
  expect((await space.json(["list"])).targets.map(({ name }) => name)).toEqual(["lib/v2/app.tgz"]);
});
