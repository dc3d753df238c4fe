import { expect, test } from "vitest";
import { actionOk, runAction } from "../support/action.ts";
import { workspace } from "../support/cli.ts";
import { GIT_TOKEN, git } from "../support/git.ts";
import { GitHub } from "../support/github.ts";
import { resource } from "../support/resource.ts";
import { secretOf } from "../support/s3.ts";
import { GIT_HTTP, gitHttpPlace, S3, s3Place } from "../support/stores.ts";

async function started(store: string, env) {
  const space = workspace();
  await space.ok(["init", "--store", store], { env });
  space.write("app.tgz", "app");
  return space;
}

test.skipIf(!GIT_HTTP.available)(
  "the job's token writes a git store on its own repository, and goes to no other",
  async () => {
    const { proxy, env, repository } = await gitHttpPlace();
    proxy.rule = (exchange, forward) => {
      exchange.url = exchange.url.replace("/Example/App.git", "/repo.git");
      return forward();
    };
    const space = await started(`git+${proxy.url}/Example/App.git#gh-pages`, env);
    const inputs = { files: "app.tgz", github_token: GIT_TOKEN };

    proxy.seen.length = 0;
    const elsewhere = [
      { GITHUB_SERVER_URL: proxy.url, GITHUB_REPOSITORY: "example/ap" },
      { GITHUB_SERVER_URL: proxy.url.slice(0, -1) },
    ];
    for (const env of elsewhere)
      expect((await runAction(space, inputs, { env })).errors).toEqual([expect.stringContaining("git.token")]);
    expect(new Set(proxy.seen.map(({ headers }) => headers.authorization))).toEqual(new Set([undefined]));

    const step = await actionOk(space, inputs, { env: { GITHUB_SERVER_URL: proxy.url } });
    expect(await git(repository, "ls-tree", "-r", "--name-only", "gh-pages")).toMatch(/^targets\/.*\.app\.tgz$/m);
    expect(step.masks).toContain(proxy.seen.at(-1).headers.authorization.split(" ")[1]);
  },
);

test.skipIf(!S3.available)("an S3 role is assumed with the job's identity token", async ({ onTestFinished }) => {
  const [{ store, env, proxy }, github] = await Promise.all([s3Place(), GitHub.start()]);
  onTestFinished(() => github.stop());
  const space = await started(store, env);
  const asked = [];
  // The server has no STS, so the proxy answers for it.
  proxy.rule = async ({ method, url, body }, forward) => {
    if (method !== "POST" || url !== "/") return forward();
    asked.push(Object.fromEntries(new URLSearchParams(String(body))));
    const keys = `<AccessKeyId>admin</AccessKeyId><SecretAccessKey>${secretOf("admin")}</SecretAccessKey>`;
    const result = `<AssumeRoleWithWebIdentityResult><Credentials>${keys}</Credentials></AssumeRoleWithWebIdentityResult>`;
    return { status: 200, body: `<AssumeRoleWithWebIdentityResponse>${result}</AssumeRoleWithWebIdentityResponse>` };
  };
  const role = "arn:aws:iam::123456789012:role/release";
  const inputs = { files: "app.tgz", s3: `endpoint: ${proxy.url}\npath_style: true\nrole_arn: ${role}` };
  const step = await actionOk(space, inputs, { github, claims: {} });
  expect(step.outputs.outcome).toBe("published");
  expect(github.issued).toMatchObject([{ audience: "sts.amazonaws.com" }]);
  expect(asked).toMatchObject([{ RoleArn: role, WebIdentityToken: github.issued[0].token }]);
  expect(step.masks).toContain(secretOf("admin"));
});

test.skipIf(!S3.available)("a resource reads S3 with one identity, and a put writes it with another", async () => {
  const { store, env, proxy, server, bucket } = await s3Place();
  const space = await started(store, env);
  await server.allow(bucket, ["team", ["s3:GetObject"], "*"], ["team", ["s3:ListBucket"], ""]);
  const keysOf = (user) => ({ access_key_id: user, secret_access_key: secretOf(user) });
  const releases = resource(space, {
    store,
    trust: { root: space.read("root.json") },
    s3: { endpoint: proxy.url, ...keysOf("team") },
  });
  const params = { files: "app.tgz", config: "tufseal.yml" };
  expect(await releases.fails("out", { params })).toMatch(/PutObject|AccessDenied/);
  const { version, fetched } = await releases.put({ ...params, s3: keysOf("admin") });
  expect([await releases.check(), fetched.read("app.tgz")]).toEqual([[version], "app"]);
});
