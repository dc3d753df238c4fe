import { randomBytes } from "node:crypto";
import { chmodSync, readdirSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { workspace } from "../support/cli.ts";
import { commitFiles, GIT_TOKEN, git, gitProgram } from "../support/git.ts";
import { GIT_FILE, gitFilePlace, gitHttpPlace } from "../support/stores.ts";
import { artifact, bytes, hashAt, put, quietly, refusal, sha256, textAt } from "./writes.ts";

const TIMESTAMP = "metadata/timestamp.json";
const ATTRIBUTES = "metadata/.gitattributes";
const DAY_MS = 86_400_000;

const filesOf = async (repository: string, branch = "gh-pages") =>
  (await git(repository, "ls-tree", "-r", "--name-only", branch)).split("\n");

/** An environment in which each git command is logged, and its temporary folder can be looked into. */
function watched() {
  const ws = workspace();
  chmodSync(ws.write("bin/git", `#!/bin/sh\necho "$*" >> ${ws.path("log")}\nexec ${gitProgram} "$@"\n`), 0o755);
  const commands = () => ws.read("log").trim().split("\n");
  const scratch = () => join(ws.home, readdirSync(ws.home)[0]);
  return { env: { PATH: `${ws.path("bin")}:${process.env.PATH}`, TMPDIR: ws.home }, temp: ws.home, commands, scratch };
}

describe.skipIf(!GIT_FILE.available)("a git store", () => {
  it("publishes in one commit that leaves the branch's other files alone", async () => {
    const { repository, open } = await gitFilePlace();
    await commitFiles(repository, "gh-pages", { "index.html": "site\r\n", "tuf/README": "notes" });
    const [store, file] = [await open(), artifact("a", "a")];
    await store.upload([file], quietly);
    await put(store, { "metadata/1.root.json": "root", [TIMESTAMP]: "one" });
    await store.upload([file], quietly);
    await put(store, { [TIMESTAMP]: "one" });
    expect(await git(repository, "log", "--format=%s", "gh-pages")).toBe("Put files\nEdit the site");
    const added = [
      ".nojekyll",
      `tuf/${ATTRIBUTES}`,
      "tuf/metadata/1.root.json",
      `tuf/${TIMESTAMP}`,
      "tuf/targets/.gitattributes",
      `tuf/${file.path}`,
    ];
    const changes = await git(repository, "diff", "--name-status", "gh-pages~", "gh-pages");
    expect(changes.split("\n")).toEqual(added.map((path) => `A\t${path}`));
  });

  it("starts a missing branch with no history, and marks whichever folder Pages may serve", async () => {
    const { repository, open } = await gitFilePlace();
    await commitFiles(repository, "main", { "source.c": "", "_config.yml": "" });
    for (const fragment of ["top", "site/v1:docs/tuf/", "main:tuf"])
      await put(await open({ store: `git+file://${repository}#${fragment}` }), { [TIMESTAMP]: "one" });
    expect(await filesOf(repository, "top")).toEqual([".nojekyll", ATTRIBUTES, TIMESTAMP]);
    expect(await filesOf(repository, "site/v1")).toEqual([
      ".nojekyll",
      "docs/.nojekyll",
      `docs/tuf/${ATTRIBUTES}`,
      `docs/tuf/${TIMESTAMP}`,
    ]);
    expect(await filesOf(repository, "main")).toEqual([
      "_config.yml",
      "source.c",
      `tuf/${ATTRIBUTES}`,
      `tuf/${TIMESTAMP}`,
    ]);
  });

  it("is not affected by the runner's settings, hooks or repository, nor by the branch's attributes", async () => {
    const { repository, open } = await gitFilePlace();
    await commitFiles(repository, "gh-pages", { ".gitattributes": "* text eol=crlf ident filter=broken\n" });
    const runner = workspace();
    for (const hook of ["pre-commit", "pre-push", "post-checkout"])
      chmodSync(runner.write(`hooks/${hook}`, "#!/bin/sh\nexit 1\n"), 0o755);
    const config = `[core]\nautocrlf = true\nhooksPath = ${runner.path("hooks")}\n[init]\ntemplateDir = ${runner.dir}
      [user]\nuseConfigOnly\n[commit]\ngpgSign\n[push]\ngpgSign\npushOption = a\n[filter "broken"]\nrequired\nclean = false`;
    const env = {
      GIT_CONFIG_GLOBAL: runner.write("gitconfig", config),
      GIT_DIR: runner.path("elsewhere"),
      GIT_OBJECT_DIRECTORY: runner.path("objects"),
      GIT_DEFAULT_HASH: "sha256",
    };
    const content = "$Id$ one\r\ntwo\n";
    await put(await open({}, { env }), { [TIMESTAMP]: content });
    expect(await textAt(await open({}, { env }), TIMESTAMP)).toBe(content);
    expect(await git(repository, "cat-file", "-s", `gh-pages:tuf/${TIMESTAMP}`)).toBe(String(content.length));
  });

  it("fetches neither history nor large files until they are needed, and then together", async () => {
    const place = await gitHttpPlace();
    const large = Object.fromEntries([1, 2, 3].map((index) => [`targets/${index}`, randomBytes(200_000)]));
    const writer = await place.open();
    await put(writer, large);
    await put(writer, { [TIMESTAMP]: "one", "pending/a": "a" });
    const { env, commands, scratch } = watched();
    const store = await place.open({}, { env });
    await store.list("pending/");
    await put(store, { [TIMESTAMP]: "two" });
    const objects = await git(scratch(), "cat-file", "--batch-all-objects", "--batch-check");
    expect(objects.match(/ commit /g)).toHaveLength(2);
    expect(objects).not.toContain(" blob 200000");
    const fetches = () => commands().filter((command) => command.includes("fetch --quiet")).length;
    const before = fetches();
    const hashes = await Promise.all(Object.keys(large).map((path) => hashAt(store, path)));
    expect(hashes).toEqual(Object.values(large).map(sha256));
    expect(fetches()).toBe(before + 1);
  });

  it("takes a few processes for many files, shows its token to none, and leaves nothing behind", async () => {
    const place = await gitHttpPlace();
    const { env, commands, temp } = watched();
    const trace = workspace().path("trace");
    const store = await place.open({}, { env: { ...env, GIT_TRACE_CURL: trace, GIT_TRACE_REDACT: "0" } });
    const paths = Array.from({ length: 300 }, (_, index) => `targets/${index}`);
    await store.upload(
      paths.map((path) => ({ content: { bytes: bytes(path) }, pathFor: () => path })),
      quietly,
    );
    await put(store, { [TIMESTAMP]: "one" });
    expect(await Promise.all(paths.map((path) => hashAt(store, path)))).toEqual(paths.map(sha256));
    expect(commands().length).toBeLessThan(12);

    const header = Buffer.from(`x-access-token:${GIT_TOKEN}`).toString("base64");
    expect(place.events).toEqual([{ type: "secret", value: header }]);
    const written = [
      commands().join(),
      ...Object.keys(workspace().tree(temp)).map((name) => workspace().read(join(temp, name))),
    ];
    expect(written.filter((text) => text.includes(GIT_TOKEN) || text.includes(header))).toEqual([]);
    expect(workspace().exists(trace)).toBe(false);
    await store.close();
    expect(readdirSync(temp)).toEqual([]);
  });

  it("dates each file by the commit that last wrote it, and never before an earlier commit", async () => {
    const { open } = await gitFilePlace();
    const daysAgo = (days: number) => open({}, { now: () => new Date(Date.now() - days * DAY_MS) });
    await put(await daysAgo(30), { "metadata/old": "a", "metadata/rewritten": "b" });
    await put(await daysAgo(10), { "metadata/rewritten": "c" });
    await put(await daysAgo(20), { "metadata/slow clock é": "d" });
    const store = await open();
    await put(store, { "metadata/new": "e" });
    const ages = async () =>
      Object.fromEntries(
        (await store.list("metadata/")).map(({ path, modified }) => [
          path.slice("metadata/".length),
          Math.abs(Math.round((Date.now() - modified.getTime()) / DAY_MS)),
        ]),
      );
    expect(await ages()).toEqual({ old: 30, rewritten: 10, "slow clock é": 10, new: 0 });
    await put(await open(), { "metadata/old": "f" });
    await store.begin();
    expect(await ages()).toMatchObject({ old: 0, rewritten: 10 });
  });

  it("refuses a file over GitHub's limit before it reads a byte", async () => {
    const { open } = await gitFilePlace();
    const { file, pathFor } = artifact("large", "");
    const size = 100 * 1024 * 1024 + 1;
    truncateSync(file, size);
    const uploading = (await open()).upload([{ content: { file, size }, pathFor }], () => expect.unreachable());
    await expect(uploading).rejects.toMatchObject(refusal("limit", /100 MiB.*release asset.*--no-upload/));
    const strict = await open({ git: { max_file_mib: 1 } });
    await expect(strict.create(TIMESTAMP, Buffer.alloc(2 << 20))).rejects.toMatchObject(refusal("limit", /of 1 MiB/));
  });

  it("refuses a name that git cannot hold, and a folder where the branch has a file", async () => {
    const { repository, open } = await gitFilePlace();
    await commitFiles(repository, "gh-pages", { tuf: "a file" });
    const store = await open();
    const uploading = store.upload([artifact("app/.GIT/config", "")], quietly);
    await expect(uploading).rejects.toMatchObject(refusal("refused", /git cannot hold/));
    await expect(put(store, { [TIMESTAMP]: "one" })).rejects.toMatchObject(
      refusal("refused", /tuf in the branch is in the way/),
    );
    expect(await filesOf(repository)).toEqual(["tuf"]);
  });

  it("names a lasting failure, and does not say to run the job again", async () => {
    const { repository, open } = await gitFilePlace();
    const { dir } = workspace();
    await git(dir, "init", "--bare", "--object-format=sha256");
    await commitFiles(repository, "gh-pages/old", { "index.html": "" });
    for (const [folder, fix] of [
      [dir, /uses SHA-256 object names[^;]*$/],
      [repository, /another branch's name is in the way[^;]*$/],
    ] as const) {
      const store = await open({ store: `git+file://${folder}#gh-pages` });
      await expect(put(store, { [TIMESTAMP]: "one" })).rejects.toMatchObject(refusal("store", fix));
    }
  });

  it("names a missing repository and a missing git", async () => {
    const { repository, open } = await gitFilePlace();
    const missing = await open({ store: `git+file://${repository}/absent#main` });
    await expect(missing.begin()).rejects.toMatchObject(refusal("store", /check the URL/));
    writeFileSync(join(repository, "HEAD"), "damaged");
    await expect((await open()).begin()).rejects.toMatchObject({ code: "store" });
    const { home } = workspace();
    await expect(open({}, { env: { PATH: home, TMPDIR: home } })).rejects.toThrow(/git is not on the PATH/);
  });
});
