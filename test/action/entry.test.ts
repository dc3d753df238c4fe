import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { DIST, PROJECT, workspace } from "../support/cli.ts";
import { teams } from "../support/teams.ts";

const BUILDING = "carries no bundle";

/** The files that git tracks, as they stand. */
async function checkout() {
  const space = workspace();
  const { stdout } = await space.spawn(["git", "-c", "safe.directory=*", "-C", PROJECT, "ls-files", "-z"]).done;
  for (const name of stdout.split("\0").filter((one) => one && existsSync(join(PROJECT, one)))) {
    cpSync(join(PROJECT, name), space.path(name));
  }
  return space;
}

test("a commit without the bundle is built from the lock file, once a job", { timeout: 600_000 }, async () => {
  const [{ space, build }, action] = await Promise.all([teams(), checkout()]);
  // npm needs this machine's registry settings and cache.
  const own = Object.entries(process.env).filter(([name]) =>
    /^(HOME|NODE_EXTRA_CA_CERTS|npm_config_registry|(https?|no)_proxy)$/i.test(name),
  );
  const env = {
    ...Object.fromEntries(own),
    XDG_CACHE_HOME: space.home,
    NODE_ENV: "production",
    npm_config_prefer_offline: "true",
  };
  const job = { folder: action.dir, env };
  const first = await actionOk(space, build("v1"), job);
  const second = await actionOk(space, { command: "list" }, job);
  expect([first.log.includes(BUILDING), second.log.includes(BUILDING)]).toEqual([true, false]);
  expect(second.outputs.targets).toBe('["app/v1/app.tgz"]');
  expect(action.exists("dist") || action.exists("node_modules")).toBe(false);

  rmSync(action.path("package-lock.json"));
  const broken = await runAction(workspace(), {}, job);
  expect(broken).toMatchObject({ code: 1, errors: [expect.stringContaining("Use a release tag")] });
});

test("the release script tags a commit that runs with no build, and never tags a version twice", async () => {
  const [{ space, build }, project] = await Promise.all([teams(), checkout()]);
  const shell = (script) => project.spawn(["bash", "-ec", script]).done;
  cpSync(DIST, project.path("dist"), { recursive: true });
  const released = await shell(`
    git init -q -b main && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm main
    git init -q --bare ../origin.git && git remote add origin ../origin.git
    .github/tag-release.sh && git push -q origin --tags && git clone -q --branch v2 ../origin.git ../tag
    git ls-tree -r --name-only main -- dist`);
  expect(released).toMatchObject({ code: 0, stdout: "" });
  expect(await shell(".github/tag-release.sh")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("released already"),
  });

  const step = await actionOk(space, build("v1"), { folder: project.path("../tag"), env: { PATH: "" } });
  expect([step.outputs.outcome, step.log.includes(BUILDING)]).toEqual(["published", false]);
});
