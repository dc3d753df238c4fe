import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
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
    expect(readdirSync(join(space.home, "runner-temp"))).toEqual([]);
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
