// What tufseal makes of a git checkout, for provenance and for the commit of a config.
import { chmodSync, chownSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { run } from "../../core/library.ts";
import { type Workspace, workspace } from "../support/cli.ts";
import { git, gitProgram } from "../support/git.ts";

const SOURCE = "https://git.example/org/app";

/** A repository with a config, and `src`, a checkout with two commits and a tag on each. */
async function started() {
  const ws = workspace();
  const host = { cwd: ws.dir, env: ws.env };
  await run("init", {}, host);
  const src = (...args: string[]) => git(ws.path("src"), ...args);
  ws.write(
    "src/tufseal.yml",
    ws.read("tufseal.yml").replace(/(file:|store: |root: )(\.\/)?(?=keys|repos|root\.json)/g, `$1${ws.dir}/`),
  );
  await src("init", "--initial-branch=main");
  await src("add", "--all");
  for (const tag of ["v1", "v2"]) {
    await src("commit", "--allow-empty", "--message", tag);
    await src("tag", "--annotate", "--message", tag, tag);
  }
  await src("remote", "add", "origin", `${SOURCE}.git`);
  let count = 0;
  async function provenanceOf(folder: string) {
    const release = `r${++count}`;
    const request = { files: [ws.write("a", release)], release, prefix: release, provenance: true };
    await run("sign", { ...request, provenance_from: folder }, host);
    const name = readdirSync(ws.path("repository/targets", release)).find((one) => one.includes("provenance"));
    const { payload } = JSON.parse(ws.read(`repository/targets/${release}/${name}`)).dsseEnvelope;
    const [{ uri, digest }] = JSON.parse(atob(payload)).predicate.buildDefinition.resolvedDependencies;
    return [uri, digest.gitCommit];
  }
  const apply = (config: string) => run("apply", { config, from_commit: true, yes: true }, host);
  return { ws, src, provenanceOf, apply, head: await src("rev-parse", "HEAD") };
}

/** A program that a checkout's config could name. It leaves the file `ran`. */
function trap(ws: Workspace) {
  chmodSync(ws.write("trap", `#!/bin/sh\ntouch ${ws.path("ran")}\nexit 1\n`), 0o755);
  return ws.path("trap");
}

describe.skipIf(!gitProgram)("a git checkout", () => {
  test("is read as a linked work tree, a submodule, a shallow clone, with packed refs and detached", async () => {
    const { ws, src, provenanceOf, apply, head } = await started();
    await src("pack-refs", "--all");
    await src("worktree", "add", "-b", "side", ws.path("linked"));
    await git(ws.dir, "clone", "--depth=1", "--origin=upstream", `file://${ws.path("src")}`, "shallow");
    await git(ws.dir, "init", "outer");
    await git(ws.path("outer"), "-c", "protocol.file.allow=always", "submodule", "add", ws.path("src"), "inner");
    await git(ws.path("outer/inner"), "remote", "set-url", "origin", "short:org/app");
    await git(ws.path("outer/inner"), "config", "url.https://git.example/.insteadOf", "short:");
    await git(ws.path("outer/inner"), "checkout", "--detach");
    const uris = {
      src: `git+${SOURCE}@refs/heads/main`,
      linked: `git+${SOURCE}@refs/heads/side`,
      shallow: `git+file://${ws.path("src")}@refs/heads/main`,
      "outer/inner": `git+${SOURCE}`,
    };
    for (const [folder, uri] of Object.entries(uris)) {
      expect(await provenanceOf(folder)).toEqual([uri, head]);
      await apply(`${folder}/tufseal.yml`);
    }
  });

  test("names Concourse's tag only if that is the commit's", async () => {
    const { ws, src, provenanceOf } = await started();
    await src("checkout", "--detach");
    const uris = { v2: `git+${SOURCE}@refs/tags/v2`, v1: `git+${SOURCE}`, "v2^{}": `git+${SOURCE}` };
    for (const [written, uri] of Object.entries(uris)) {
      ws.write("src/.git/ref", `${written}\n`);
      expect((await provenanceOf("src"))[0]).toBe(uri);
    }
  });

  test("is refused if it has no commit, or a format that this git cannot read", async () => {
    const { ws, src, provenanceOf } = await started();
    await git(ws.dir, "init", "empty");
    await expect(provenanceOf("empty")).rejects.toThrow("it has no commit yet");
    await src("config", "core.repositoryFormatVersion", "1");
    await src("config", "extensions.fromTheFuture", "true");
    await expect(provenanceOf("src")).rejects.toThrow(/fromthefuture/);
  });

  test("starts no program that its config names", async () => {
    const { ws, src, provenanceOf, apply, head } = await started();
    for (const key of ["core.fsmonitor", "core.sshCommand", "core.pager"]) await src("config", key, trap(ws));
    await provenanceOf("src");
    await apply("src/tufseal.yml");
    await src("config", "remote.origin.url", "ssh://127.0.0.1:1/app");
    await src("config", "remote.origin.promisor", "true");
    rmSync(ws.path("src/.git/objects", head.slice(0, 2), head.slice(2)));
    await expect(provenanceOf("src")).rejects.toThrow("cannot tell which commit");
    expect(ws.exists("ran")).toBe(false);
  });

  test.skipIf(process.getuid?.() !== 0)("may be another user's, unless only its .git is", async () => {
    const { ws, provenanceOf, apply, head } = await started();
    chownSync(ws.path("src/.git"), 4242, 4242);
    await expect(apply("src/tufseal.yml")).rejects.toThrow(/dubious ownership|unsafe repository/);
    chownSync(ws.path("src"), 4242, 4242);
    expect((await provenanceOf("src"))[1]).toBe(head);
    await apply("src/tufseal.yml");
  });

  test("holds the config as committed, whatever its index, links and line ends", async () => {
    const { ws, src, apply } = await started();
    const committed = ws.read("src/tufseal.yml");
    symlinkSync("tufseal.yml", ws.path("src/link.yml"));
    await src("add", "link.yml");
    await src("commit", "--message", "Link the config");
    await apply("src/link.yml");
    await src("update-index", "--assume-unchanged", "tufseal.yml");
    ws.write("src/tufseal.yml", `${committed}# edited\n`);
    for (const name of ["tufseal.yml", "link.yml"])
      await expect(apply(`src/${name}`)).rejects.toThrow("commit it first");
    await src("config", "core.autocrlf", "true");
    ws.write("src/tufseal.yml", committed.replaceAll("\n", "\r\n"));
    await apply("src/tufseal.yml");
  });
});
