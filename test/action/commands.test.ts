import { describe, expect, test } from "vitest";
import { ACTION_NODE, actionOk, runAction } from "../support/action.ts";
import { workspace } from "../support/cli.ts";
import { keyFiles, PUBLISHER, TEAMS_CONFIG, teams } from "../support/teams.ts";

test.skipIf(ACTION_NODE === process.execPath)("the tests run the Node that action.yml asks for", async () => {
  expect((await workspace().spawn([ACTION_NODE, "--version"]).done).stdout).toMatch(/^v24\./);
});

test("signs, fetches, verifies, lists and revokes, with outputs and a summary", async () => {
  const { space, source } = await teams();
  space.write("dist/app.tgz", "app");
  space.write("dist/app.zip", "zip");
  const inputs = {
    files: "dist/*.tgz\r\n\n  dist/*.zip",
    release: "1.10",
    prefix: "app/{release}",
    custom: "go: 1.20\nlts: true",
  };
  const signed = await actionOk(space, inputs);
  const targets = '["app/1.10/app.tgz","app/1.10/app.zip"]';
  expect(signed.outputs).toMatchObject({ outcome: "published", release: "1.10", pending: "", targets });
  expect(JSON.parse(signed.outputs.result).targets[0].custom).toMatchObject({ go: "1.20", lts: "true" });
  expect(signed.summary).toContain("<code>app/1.10/app.zip</code>");
  expect((await actionOk(space, inputs)).outputs.outcome).toBe("unchanged");

  // No config: the root is written in place, as `root: ${{ vars.ROOT }}` leaves it.
  const consumer = workspace();
  const settings = {
    store: source.store,
    trust: `root: ${JSON.stringify(JSON.parse(source.trust.root))}`,
    parallel: 2,
  };
  const got = await actionOk(consumer, {
    ...settings,
    command: "get",
    release: "1.10",
    out: "in",
    strip_prefix: "True",
  });
  expect(got.outputs).toMatchObject({ release: "1.10", digest: expect.stringMatching(/^[0-9a-f]{64}$/) });
  expect(got.outputs.files.split("\n").map((path) => consumer.read(path))).toEqual(["app", "zip"]);
  const verify = { ...settings, command: "verify", file: "in/app.tgz", as: "app/1.10/app.tgz" };
  await actionOk(consumer, verify);
  consumer.write("in/app.tgz", "APP");
  expect(await runAction(consumer, verify)).toMatchObject({ code: 1, errors: [expect.stringContaining("app.tgz")] });

  expect((await actionOk(space, { command: "revoke", targets: "app/1.10/app.zip" })).outputs.targets).toBe(
    '["app/1.10/app.zip"]',
  );
  expect((await actionOk(space, { command: "list" })).outputs.targets).toBe('["app/1.10/app.tgz"]');
  await actionOk(space, { command: "gc", dry_run: true });
});

test("withdraws all of one role without a question, and only once", async () => {
  const { space, build } = await teams();
  for (const release of ["v1", "v2"]) await actionOk(space, build(release));
  const revoke = { command: "revoke", all: true, role: "app" };
  expect((await runAction(space, { ...revoke, role: "" })).errors[0]).toContain("name the role");
  const { outputs } = await actionOk(space, revoke);
  expect(outputs).toMatchObject({ outcome: "published", targets: '["app/v1/app.tgz","app/v2/app.tgz"]' });
  expect((await actionOk(space, revoke)).outputs.outcome).toBe("unchanged");
  expect((await actionOk(space, { command: "list" })).outputs.targets).toBe("[]");
});

test("parks a release, and approves exactly that one in another job", async () => {
  const { space, build } = await teams();
  const parked = await actionOk(space, { ...build("v1", undefined, "dual"), keys: keyFiles("first").join("\n") });
  expect(parked.outputs).toMatchObject({ outcome: "parked", pending: expect.stringMatching(/^[0-9a-f]{64}$/) });
  const approve = { command: "approve", keys: keyFiles("second").join("\n") };
  expect((await runAction(space, { ...approve, expect: "0".repeat(64) })).code).toBe(1);
  expect((await actionOk(space, { ...approve, expect: parked.outputs.pending })).outputs.outcome).toBe("parked");
  expect((await actionOk(space, { command: "refresh", keys: PUBLISHER.join("\n") })).outputs.outcome).toBe("published");
  expect((await actionOk(space, { command: "list" })).outputs.targets).toBe('["dual/v1/app.tgz"]');
});

test("does not approve a release that was turned down along with the next, and rejects it", async () => {
  const { space, build } = await teams();
  const park = async (release) =>
    (await actionOk(space, { ...build(release, undefined, "dual"), keys: "file:keys/first.pem" })).outputs.pending;
  const [first, second] = [await park("v1"), await park("v2")];
  const { errors } = await runAction(space, { command: "approve", expect: second });
  expect(errors).toEqual([expect.stringContaining('(release "v1"), which has not been approved')]);
  await actionOk(space, { command: "reject", expect: first });
  await actionOk(space, { command: "approve", expect: await park("v2") });
  expect((await actionOk(space, { command: "list" })).outputs.targets).toBe('["dual/v2/app.tgz"]');
});

test("applies the config without asking, and fails a status that finds a problem, after showing it", async () => {
  const { space } = await teams();
  space.write("tufseal.yml", TEAMS_CONFIG.replace("2d", "3d"));
  expect((await actionOk(space, { command: "apply" })).outputs.outcome).toBe("published");
  await actionOk(space, { command: "status", fail_within: "2d" });
  const status = await runAction(space, { command: "status", fail_within: "4d" });
  expect(status).toMatchObject({ code: 1, errors: [expect.stringContaining("timestamp")] });
  expect(status.summary).toContain("dual");
});

test("shows a fault in the config on its line", async () => {
  const space = workspace();
  space.write("tufseal.yml", TEAMS_CONFIG.replace("delegations", "delegation"));
  expect((await runAction(space, { command: "plan" })).log).toMatch(
    /^::error .*file=tufseal\.yml,line=7,col=1::.*"delegations"/m,
  );
});

test("names from the repository stay text in the log and in the summary", async () => {
  const { space } = await teams();
  space.write("tufseal.yml", TEAMS_CONFIG.replace('"lib/**"', '"**"'));
  await space.ok(["apply", "--yes"]);
  const names = ["::add-mask::a", "a ##[error]b", "```", "<img src=x>"];
  for (const name of names) space.write(`odd/${name}`, name);
  await space.ok(["sign", "odd", "--release", "v1"]);
  const step = await actionOk(space, { command: "list" });
  expect(JSON.parse(step.outputs.targets).sort()).toEqual(names.sort());
  expect(step.commands.filter(({ name }) => name !== "add-mask")).toEqual([]);
  expect(step.masks.filter((mask) => !mask.startsWith("ghs_"))).toEqual([]);
  expect(step.summary.match(/^ {0,3}```/gm)).toHaveLength(2);
  expect(step.summary.split("<table>")[1]).not.toContain("<img");
});

describe("inputs", () => {
  test.concurrent.each([
    [{ command: "sing" }, "with.command must be one of sign, publish"],
    [{ files: "a", replace: "yes" }, "with.replace must be true or false"],
    [{ command: "refresh", files: "a" }, "with.files is not an input of refresh, but of sign"],
    [{ command: "approve", expct: "abc" }, 'with.expct is not a known input: did you mean "expect"?'],
    [{ command: "approve", expect: "" }, "with.expect is empty"],
    [{ files: "a", "release-file": "b" }, 'did you mean "release_file"?'],
    [{ vault: "adress: x" }, 'with.vault.adress is not a known field: did you mean "address"?'],
    [{ vault: "auth:\n  token: " }, "with.vault.auth.token must not be empty"],
    [{ vault: "auth: {token: s3cret" }, "with.vault is not valid YAML at line 1"],
    [{ trust: "root.json" }, "with.trust must be a map: write `trust: |`, and `root: …` below it"],
    [{ files: "a.tgz, b.tgz" }, "Write with.files as `files: |` and one item a line"],
    [{ command: "list" }, "give one (`store`), name a config, or run `tufseal init`"],
    [{ git: "token: null" }, "git.token is null: is its secret set?"],
    [{ command: "reject", role: "app", expect: "" }, "with.expect is empty"],
    [{ command: "list", pages: "true" }, "with.pages has no effect on list"],
    [{ command: "plan", base_config: "a.yml", strand: "true" }, "with.strand has no effect with base_config"],
    [{ assets: "*" }, "name one in with.assets_tag"],
  ])("%j is explained", async (inputs, message) => {
    const step = await runAction(workspace(), inputs, { env: { INPUT_OF_THE_JOB: "is no concern" } });
    expect(step).toMatchObject({ code: 1, errors: [expect.stringContaining(message)] });
    expect(step.summary).toContain(message);
    expect(step.log + step.summary).not.toContain("s3cret");
  });

  test("secrets among them are masked", async () => {
    const { masks } = await runAction(workspace(), {
      vault: "auth: {token: one, secret_id: two, jwt: three, role: plain}",
      s3: "secret_access_key: four\nsession_token: five",
      git: "private_key: |\n  six\n  seven",
      registry: "password: 0123",
      github_token: "eight",
    });
    expect(masks.sort()).toEqual(["0123", "eight", "five", "four", "one", "seven", "six", "three", "two"]);
  });
});
