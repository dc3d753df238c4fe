import { createHash } from "node:crypto";
import { cpSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { GitHub } from "../support/github.ts";
import { TEAMS_CONFIG, teams } from "../support/teams.ts";

const sha256 = (text) => createHash("sha256").update(text).digest("hex");

let github: GitHub;
beforeEach(async () => {
  github = await GitHub.start();
});
afterEach(() => github.stop());

describe("release assets", () => {
  const inputs = { assets: "*.tgz", prefix: "app/{release}" };

  test("are listed page by page, and fetched from a host that never sees the token", async () => {
    const { space } = await teams();
    const others = Array.from({ length: 120 }, (_, index) => ({ name: `${index}.txt`, content: "" }));
    const release = github.release("v1.10", [
      { name: "a.tgz", content: "a", listed: { digest: `sha256:${sha256("a")}` } },
      ...others,
      { name: "z.tgz", content: "" },
    ]);
    let faults = 2;
    github.intercept = (request, response) => {
      if (request.url !== "/0" || faults-- <= 0) return false;
      if (faults) response.writeHead(502).end();
      else response.writeHead(200, { "content-length": 1 }).write("", () => response.destroy());
      return true;
    };
    const step = await actionOk(space, inputs, { github, event: { name: "release", payload: { release } } });
    expect(step.outputs).toMatchObject({ release: "v1.10", targets: '["app/v1.10/a.tgz","app/v1.10/z.tgz"]' });
    expect(space.read(`repository/targets/app/v1.10/${sha256("a")}.a.tgz`)).toBe("a");
    const downloads = github.requests.filter(({ host }) => host === "assets");
    expect(downloads.map(({ authorization }) => authorization)).toEqual(Array(4).fill(undefined));
    expect(readdirSync(join(space.home, "runner-temp"))).toEqual([expect.stringMatching(/^tufseal-result-/)]);
  });

  test("of a pushed tag's draft are checked against the list among them, and left where they are", async () => {
    const { space } = await teams();
    const assets = (content) => [
      { name: "a.tgz", content },
      { name: "SHA256SUMS", content: `${sha256("a")}  a.tgz\n` },
    ];
    github.release("bad", assets("b"));
    github.release("v1", assets("a"), true);
    const given = { ...inputs, assets: "*", checksums: "SHA256SUMS", upload: false };
    expect((await runAction(space, { ...given, assets_tag: "bad" }, { github })).errors[0]).toContain("a.tgz");
    expect((await actionOk(space, given, { github, ref: "refs/tags/v1" })).outputs.targets).toBe('["app/v1/a.tgz"]');
    github.release(
      "v2",
      ["a", "b"].flatMap((name) => [
        { name: `${name}.tgz`, content: name },
        { name: `${name}.tgz.sha256`, content: sha256(name) },
      ]),
    );
    const each = await actionOk(space, { ...given, checksums: "*.sha256" }, { github, ref: "refs/tags/v2" });
    expect(each.outputs.targets).toBe('["app/v2/a.tgz","app/v2/b.tgz"]');
    expect(space.exists("repository/targets/app")).toBe(false);
  });

  test("are refused when absent, unfinished or other than listed", async () => {
    const { space } = await teams();
    const before = space.tree("repository");
    const cases = {
      "no asset of .* matches \\*.tgz. It has: a.zip": { name: "a.zip" },
      "not fully uploaded": { listed: { state: "starter" } },
      "differs from the size": { listed: { size: 2 } },
      "differs from the size or digest": { listed: { digest: `sha256:${sha256("b")}` } },
      "has no release": undefined,
    };
    for (const [index, [message, asset]] of Object.entries(cases).entries()) {
      if (asset) github.release(`v${index}`, [{ name: "a.tgz", content: "a", ...asset }]);
      const step = await runAction(space, { ...inputs, assets_tag: `v${index}` }, { github });
      expect(step).toMatchObject({ code: 1, errors: [expect.stringMatching(message)] });
    }
    expect(space.tree("repository")).toEqual(before);
  });

  const asset = (name) => ({ name, content: name });
  const sums = (...names) => ({ name: "SUMS", content: names.map((name) => `${sha256(name)}  ${name}\n`).join("") });
  const listings = () => github.requests.filter(({ path }) => /\d\/assets$/.test(path)).length;
  /** Runs `change` just before the release's assets are listed for the second time. */
  const meanwhile = (change) => {
    const second = listings() + 2;
    github.intercept = (request) => {
      if (request.url.includes("/assets?") && listings() === second) change();
      return false;
    };
  };

  test("are refused while the set is in doubt", async () => {
    const { space } = await teams();
    const before = space.tree("repository");
    const refusal = async (assets_tag, more = {}) =>
      (await runAction(space, { ...inputs, assets_tag, ...more }, { github })).errors[0];
    github.release("listed", [asset("a.tgz"), sums("a.tgz", "b.tgz", "c.zip")]);
    expect(await refusal("listed", { checksums: "SUMS" })).toContain("lacks b.tgz, which the checksum list names");
    const hashOf = (name) => ({ name: `${name}.sha256`, content: sha256(name) });
    github.release("each", [asset("a.tgz"), hashOf("a.tgz"), hashOf("b.tgz"), hashOf("c.tgz")]);
    expect(await refusal("each", { checksums: "*.sha256", exclude: "b.*" })).toContain("lacks c.tgz,");
    github.release("split", [asset("a.tgz")]);
    github.release("split", [asset("b.tgz")], true);
    expect(await refusal("split")).toContain("2 releases have the tag split");
    github.release("busy", [asset("a.tgz"), { ...asset("b.zip"), listed: { state: "starter" } }]);
    expect(await refusal("busy")).toContain("b.zip is not fully uploaded");
    const growing = github.release("growing", [asset("a.tgz")]);
    meanwhile(() => github.upload(growing, asset("b.tgz")));
    expect(await refusal("growing")).toContain("changed while they were read");
    expect(space.tree("repository")).toEqual(before);
  });

  test("may be a part of what a signed list names, and take that list and its signature along", async () => {
    const { space } = await teams();
    github.release("v1", [asset("a.tgz"), asset("b.zip"), sums("a.tgz", "b.zip", "c.zip"), asset("SUMS.sig")]);
    const given = { ...inputs, assets: "*.tgz\n*.sig", assets_tag: "v1", checksums: "SUMS" };
    expect((await actionOk(space, given, { github })).outputs.targets).toBe(
      '["app/v1/SUMS","app/v1/SUMS.sig","app/v1/a.tgz"]',
    );
  });

  test("are waited for, found under the names that GitHub gave them, and joined by local files", async () => {
    const { space } = await teams();
    const release = github.release("v1", [sums("a 1~rc1.tgz", "local.tgz")]);
    space.write("local.tgz", "local.tgz");
    meanwhile(() => github.upload(release, { name: "a.1.rc1.tgz", content: "a 1~rc1.tgz" }));
    const given = { ...inputs, assets_tag: "v1", checksums: "SUMS", assets_wait: "1m", files: "local.tgz" };
    expect((await actionOk(space, given, { github })).outputs.targets).toBe(
      '["app/v1/a.1.rc1.tgz","app/v1/local.tgz"]',
    );
  });
});

describe("a rate limit", () => {
  const limited = (status, headers) => {
    github.requests.length = 0;
    github.intercept = (_, response) =>
      github.requests.length === 1 && Boolean(response.writeHead(status, headers).end());
  };
  const inputs = { assets: "*", assets_tag: "v1", prefix: "app/v1" };

  test("is waited out, by either header, unless it is too long or is a plain refusal", async () => {
    const { space } = await teams();
    github.release("v1", [{ name: "a.tgz", content: "a" }]);
    const date = new Date(1_000_000).toUTCString();
    for (const headers of [{ "retry-after": 1 }, { date, "x-ratelimit-remaining": 0, "x-ratelimit-reset": 1001 }]) {
      limited(403, headers);
      expect((await actionOk(space, inputs, { github })).log).toContain("Waiting 1 s");
    }
    for (const [status, headers, message] of [
      [429, { "retry-after": 3600 }, "a wait of 3600 s"],
      [403, {}, "contents: read"],
    ]) {
      limited(status, headers);
      expect((await runAction(space, inputs, { github })).errors[0]).toContain(message);
      expect(github.requests).toHaveLength(1);
    }
  });
});

test("a Pages build is asked for after publishing, and a request that is refused fails the step", async () => {
  const { space, build } = await teams();
  const builds = () => github.requests.filter(({ path }) => path.endsWith("/pages/builds")).length;
  const step = (inputs) => actionOk(space, { ...inputs, pages: true }, { github });
  await step({ command: "refresh" });
  expect(builds()).toBe(0);
  expect((await step({ command: "refresh", within: "3d" })).warnings).toEqual([]);
  expect(builds()).toBe(1);
  github.hasPages = false;
  expect((await step(build("v1"))).warnings).toEqual([]);
  github.permissions = { contents: "write" };
  const refused = await runAction(space, { ...build("v2"), pages: true }, { github });
  expect(refused).toMatchObject({ code: 1, errors: [expect.stringContaining("pages: write")] });
  expect(refused.outputs.outcome).toBe("published");
  // The job runs again, with the permission.
  [github.permissions, github.hasPages] = [undefined, true];
  const asked = builds();
  expect((await step(build("v2"))).warnings).toEqual([]);
  expect(builds()).toBe(asked + 1);
});

test("a step that fails after it has published still asks for the Pages build", async () => {
  const { space } = await teams();
  mkdirSync(space.path("repository/pending"), { recursive: true });
  symlinkSync("app.json", space.path("repository/pending/app.json"));
  const step = await runAction(space, { command: "refresh", within: "3d", pages: true }, { github });
  expect(step).toMatchObject({ code: 1, errors: [expect.stringContaining("the job published")] });
  expect(github.requests.filter(({ path }) => path.endsWith("/pages/builds"))).toHaveLength(1);
});

test("an approval needs another person for each environment", async () => {
  const { space, build } = await teams();
  const { pending } = (await actionOk(space, { ...build("v1", undefined, "dual"), keys: "file:keys/first.pem" }))
    .outputs;
  const before = space.tree("repository");
  const approve = () => runAction(space, { command: "approve", expect: pending, reviewed_in: "one\ntwo" }, { github });
  const refusal = async () => (await approve()).errors[0];
  const rule = { reviewers: ["author", "a", "b"], prevent_self_review: true };
  const review = (environment, login, state?) => ({ environment, login, state });
  github.environments.one = rule;
  expect(await refusal()).toContain("two has no required reviewers");
  github.environments.two = { ...rule, prevent_self_review: false };
  expect(await refusal()).toContain("two lets people review their own runs");
  github.environments.two = rule;
  github.reviews = [review("one", "a"), review("two", "author"), review("two", "b", "skipped")];
  expect(await refusal()).toContain("no approval for two from anyone but author");
  github.reviews.push(review("two", "a"));
  expect(await refusal()).toContain("one person has approved more than one");
  expect(space.tree("repository")).toEqual(before);
  github.reviews.push(review("one", "b"));
  expect((await approve()).outputs.outcome).toBe("published");
});

test("a revocation needs its environment's reviewer, who may have started the run", async () => {
  const { space, build } = await teams();
  await actionOk(space, build("v1"));
  const revoke = () => runAction(space, { command: "revoke", release: "v1", reviewed_in: "three" }, { github });
  expect((await revoke()).errors[0]).toMatch(/three has no required reviewers.*require_reviewers/s);
  github.environments.three = { reviewers: ["author"], prevent_self_review: false };
  github.reviews = [{ environment: "three", login: "author", state: "skipped" }];
  expect((await revoke()).errors[0]).toContain("no approval for three");
  github.reviews = [{ environment: "three", login: "author" }];
  expect((await revoke()).outputs.outcome).toBe("published");
});

test("a plan against another config shows its changes, an exchanged key file among them, with no Vault", async () => {
  const { space } = await teams();
  cpSync(space.path("keys"), space.path("base/keys"), { recursive: true });
  const config = TEAMS_CONFIG.replace("file:keys/app.pem", "vault:app");
  space.write("base/tufseal.yml", config);
  const plan = (text) => {
    space.write("tufseal.yml", text);
    return actionOk(space, { command: "plan", base_config: "base/tufseal.yml" });
  };
  expect((await plan(config)).summary).toContain("No changes: the roles are those of base/tufseal.yml");
  await space.ok(["key", "generate", "file:other/lib.pem"]);
  cpSync(space.path("other"), space.path("keys"), { recursive: true });
  const { outputs, summary } = await plan(
    config.replace("vault:app", "vault:mine").replace("threshold: 2", "threshold: 1"),
  );
  expect(outputs.changed).toBe("true");
  expect(summary).toMatch(/- app +key +vault:app\n.*\+ app +key +vault:mine/);
  expect(summary).toMatch(/\+ dual +setting +threshold 1/);
  expect(summary).toMatch(/\+ lib +key +file:keys\/lib.pem/);
});

describe("the plan's comment", () => {
  const event = { name: "pull_request", payload: { pull_request: { number: 5 } } };
  const plan = (space, config, inputs = {}) => {
    space.write("tufseal.yml", config);
    return runAction(space, { command: "plan", ...inputs }, { github, event });
  };
  const adding = (path) => TEAMS_CONFIG.replace('"lib/**"', `"lib/**", "${path}"`);

  test("is one comment, posted once there is a change and kept up to date", async () => {
    const { space } = await teams();
    expect((await plan(space, TEAMS_CONFIG)).outputs.changed).toBe("false");
    expect((await plan(space, adding("one/*"), { comment: false })).outputs.changed).toBe("true");
    expect(github.comments).toEqual([]);

    // A full page of people's comments, which copy the marker.
    const body = "<!-- tufseal plan tufseal.yml -->\nNothing changes.";
    const user = { login: "someone", type: "User" };
    for (let id = 1; id <= 100; id++) github.comments.push({ id, issue: 5, body, user });
    const own = () => github.comments.filter((comment) => comment.body !== body).map((comment) => comment.body);
    await plan(space, adding("one/*"));
    expect(own()).toEqual([expect.stringContaining("one/*")]);
    await plan(space, adding("two/*"));
    expect(own()).toEqual([expect.stringContaining("two/*")]);
    expect((await plan(space, "roles: [")).code).toBe(1);
    expect(own()).toEqual([expect.stringContaining("has no plan")]);
    await plan(space, TEAMS_CONFIG);
    expect(own()).toEqual([expect.stringMatching(/no changes|nothing/i)]);
    expect(github.comments).toHaveLength(101);
  });

  test("gives way to the summary on a pull request from a fork", async () => {
    const { space } = await teams();
    github.readOnly = true;
    const step = await plan(space, adding("one/*"));
    expect(step).toMatchObject({ code: 0, warnings: [expect.stringContaining("pull-requests: write")] });
    expect(step.summary).toContain("one/*");
  });

  test("is posted, and the step fails, when apply would refuse the plan", async () => {
    const { space, build } = await teams();
    await actionOk(space, build("v1"));
    const step = await plan(space, TEAMS_CONFIG.replace('"app/**"', '"other/**"'));
    expect(step).toMatchObject({ code: 1, errors: [expect.stringContaining("strand")] });
    expect(github.comments[0].body).toContain("strand");
  });
});
