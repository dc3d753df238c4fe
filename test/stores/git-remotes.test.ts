import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { workspace } from "../support/cli.ts";
import { GIT_TOKEN, git } from "../support/git.ts";
import { type Exchange, failWith, hang, listen, loseReply, when } from "../support/store-proxy.ts";
import { duringTest, GIT_HTTP, GIT_SSH, gitHttpPlace, gitSshPlace } from "../support/stores.ts";
import { put, refusal, textAt } from "./writes.ts";

const TIMESTAMP = "metadata/timestamp.json";
const pushes = ({ method, url }: Exchange) => method === "POST" && url.endsWith("git-receive-pack");
const commitCount = async (repository: string) => Number(await git(repository, "rev-list", "--count", "gh-pages"));

describe.skipIf(!GIT_HTTP.available)("a git store over HTTP", () => {
  it.each([
    ["a lost reply", loseReply],
    ["a 503", failWith(503, "Unavailable")],
    ["silence", hang],
  ])("pushes once in spite of %s", async (_name, fault) => {
    const { open, proxy, repository } = await gitHttpPlace();
    const rule = when(pushes, fault);
    proxy.rule = rule;
    await put(await open({ http: { timeout: fault === hang ? "2s" : "30s" } }), { [TIMESTAMP]: "one" });
    expect([rule.hits, await commitCount(repository)]).toEqual([1, 1]);
  });

  it("recognises its push although another writer built on it before it could look", async () => {
    const { open, proxy, repository } = await gitHttpPlace();
    const [store, other] = [await open(), await open()];
    await put(other, { [TIMESTAMP]: "one" });
    proxy.rule = when(pushes, async (_exchange, forward) => {
      await forward();
      await put(other, { [TIMESTAMP]: "three" });
      return { status: 502 };
    });
    await put(store, { [TIMESTAMP]: "two" });
    expect(await commitCount(repository)).toBe(3);
  });

  it("reports a protected branch with the server's words, and does not try again", async () => {
    const { open, proxy, repository } = await gitHttpPlace();
    mkdirSync(join(repository, "hooks"));
    writeFileSync(join(repository, "hooks/pre-receive"), `#!/bin/sh\necho "needs a review, ${GIT_TOKEN}"; exit 1\n`);
    chmodSync(join(repository, "hooks/pre-receive"), 0o755);
    const refused = refusal("store", /hook declined.*needs a review, \*\*\*.*allow this job to push/);
    await expect(put(await open(), { [TIMESTAMP]: "one" })).rejects.toMatchObject(refused);
    expect(proxy.seen.filter(({ method, url }) => pushes({ method, url } as Exchange))).toHaveLength(1);
  });

  it("takes the host's token or the runner's credential helper, and names a wrong token", async () => {
    const { open, proxy } = await gitHttpPlace();
    const gitToken = (url: string) => (url === `${proxy.url}/repo.git` ? GIT_TOKEN : undefined);
    await put(await open({ git: {} }, { gitToken }), { [TIMESTAMP]: "one" });
    const helper = `[credential]\nhelper = "!echo username=x-access-token; echo password=${GIT_TOKEN}; :"`;
    const env = { GIT_CONFIG_GLOBAL: workspace().write("gitconfig", helper) };
    expect(await textAt(await open({ git: {} }, { env }), TIMESTAMP)).toBe("one");
    const wrong = await open({ git: { token: "wrong" } }, { env });
    await expect(wrong.begin()).rejects.toMatchObject(refusal("store", /check `git.token`/));
  });

  it("logs in as git would: by a helper's own variables, `git -c`, and files in the working folder", async () => {
    const { open } = await gitHttpPlace();
    const runner = workspace();
    runner.write("password", GIT_TOKEN);
    const helper = "!echo username=$GIT_USERNAME; echo password=$(cat 'password'); :";
    const printed = await git(
      runner.dir,
      "-c",
      `credential.helper=${helper}`,
      "-c",
      "alias.p=!printenv GIT_CONFIG_PARAMETERS",
      "p",
    );
    const env = { GIT_USERNAME: "x-access-token", GIT_CONFIG_PARAMETERS: printed };
    await put(await open({ git: {} }, { env, cwd: runner.dir }), { [TIMESTAMP]: "one" });
    expect(await textAt(await open(), TIMESTAMP)).toBe("one");
  });

  it("does not take its token to where it is redirected", async () => {
    const { open, proxy } = await gitHttpPlace();
    let visits = 0;
    const elsewhere = duringTest(await listen((_request, response) => response.end(String(visits++))));
    proxy.rule = async ({ url }) => ({ status: 301, headers: { location: elsewhere.url + url } });
    await expect((await open()).begin()).rejects.toMatchObject(refusal("store", /has moved/));
    expect(visits).toBe(0);
  });
});

describe.skipIf(!GIT_SSH.available)("a git store over SSH", () => {
  it("takes a key as it is pasted into a CI system, and refuses another key or another host", async () => {
    const { open, server } = await gitSshPlace();
    const begin = async (private_key: string, known_hosts: string) =>
      (await open({ git: { private_key, known_hosts } })).begin();
    await begin(server.privateKey.trim().replaceAll("\n", "\r\n"), server.knownHosts);
    await expect(begin(server.otherKey, server.knownHosts)).rejects.toMatchObject(refusal("store", /git.private_key/));
    await expect(begin(server.privateKey, server.wrongHosts)).rejects.toMatchObject(
      refusal("store", /git.known_hosts/),
    );
  });
});
