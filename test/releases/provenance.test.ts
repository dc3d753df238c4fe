import { sign } from "node:crypto";
import { expect, test } from "vitest";
import { run as runOperation } from "../../core/index.ts";
import { workspace } from "../support/cli.ts";
import { cosign, offline, runVerifier } from "../support/sigstore.ts";
import { daysFromNow, key, site, team } from "../support/site.ts";

const SOURCE = "https://github.com/example/app";
const COMMIT = "a".repeat(40);
const run = (id = "7") => ({
  env: {
    GITHUB_ACTIONS: "true",
    GITHUB_SERVER_URL: "https://github.com",
    GITHUB_REPOSITORY: "example/app",
    GITHUB_SHA: COMMIT,
    GITHUB_REF: "refs/tags/v1",
    GITHUB_WORKFLOW_REF: "example/app/.github/workflows/release.yml@refs/tags/v1",
    GITHUB_RUN_ID: id,
    GITHUB_RUN_ATTEMPT: "1",
  },
});
const signing = (...rest) => ["sign", ...rest, "--prefix", "app/v1", "--release", "v1", "--provenance"];

async function started() {
  const space = workspace();
  await space.ok(["init"]);
  for (const name of ["a", "b"]) space.write(`dist/${name}.tgz`, name);
  return space;
}

async function statements(space) {
  await space.ok(["get", "--latest", "--out", "out"]);
  const files = Object.keys(space.tree("out")).filter((name) => name.endsWith(".sigstore.json"));
  return files.map((name) =>
    JSON.parse(Buffer.from(JSON.parse(space.read(`out/${name}`)).dsseEnvelope.payload, "base64")),
  );
}

test.skipIf(!cosign)("cosign accepts each released file, and no other", async () => {
  const space = await started();
  await space.ok(["key", "generate", "file:cosign.pem"]);
  space.write("cosign.pub", (await space.ok(["key", "public", "file:cosign.pem"])).stdout);
  await space.ok([...signing("dist/*"), "--cosign-key", "file:cosign.pem"], run());
  const [statement] = await statements(space);
  expect(JSON.stringify(statement.predicate)).toContain(COMMIT);
  const bundle = ["--type", "slsaprovenance1", "--bundle", "out/app/v1/provenance.sigstore.json"];
  const verify = async (file) =>
    (await runVerifier(space, [cosign, "verify-blob-attestation", ...offline(space, "cosign.pub"), ...bundle, file]))
      .code;
  expect([await verify("dist/a.tgz"), await verify("dist/b.tgz")]).toEqual([0, 0]);
  expect(await verify(space.write("other.tgz", "other"))).toBe(1);
});

test("a retried job changes nothing, although its run has another number", async () => {
  const space = await started();
  await space.ok(signing("dist/*"), run());
  const before = space.tree("repository");
  await space.ok(signing("dist/*"), run("8"));
  expect(space.tree("repository")).toEqual(before);
});

test("each part of a draft has its own statement, and a channel keeps what they say", async () => {
  const space = await started();
  for (const name of ["a", "b"]) await space.ok(signing(`dist/${name}.tgz`, "--draft"), run());
  await space.ok(["publish", "--release", "v1"]);
  expect((await statements(space)).map(({ subject }) => subject.length)).toEqual([1, 1]);
  await space.ok(["promote", "--release", "v1", "--path", "app/**", "--to", "stable/app"]);
  for (const name of ["app/v1/b.tgz", "stable/app/b.tgz"]) {
    await space.ok(["get", name, "--out", "got", "--built-from", `${SOURCE}.git`]);
    const other = await space.run(["get", name, "--out", "refused", "--built-from", `${SOURCE}-fork`]);
    expect(other).toMatchObject({ code: 1, stderr: expect.stringContaining(SOURCE) });
  }
});

test("--built-from refuses a file that no statement covers, and what is not known is left out", async () => {
  const space = await started();
  await space.ok(signing("dist/a.tgz"), run());
  await space.ok(["sign", "dist/b.tgz", "--prefix", "app/v1", "--release", "v1"]);
  const verify = (name, prefix) => space.run(["verify", `dist/${name}`, "--prefix", prefix, "--built-from", SOURCE]);
  expect((await verify("a.tgz", "app/v1")).code).toBe(0);
  expect((await verify("b.tgz", "app/v1")).code).toBe(1);

  await space.ok(["sign", "dist/a.tgz", "--prefix", "app/v2", "--release", "v2", "--provenance"]);
  expect(JSON.stringify(await statements(space))).not.toContain("github");
  expect((await statements(space))[0].predicate.runDetails.builder.id).toBe("urn:tufseal:builder:unknown");
  expect((await verify("a.tgz", "app/v2")).code).toBe(1);
});

test("a release of more than 1,024 files gets statements that cosign can read", async () => {
  const space = await started();
  for (let index = 0; index < 1030; index++) space.write(`many/${index}.txt`, String(index));
  await space.ok(signing("many/*"), run());
  expect((await statements(space)).map(({ subject }) => subject.length).sort((a, b) => a - b)).toEqual([6, 1024]);
}, 120_000);

test("no statement is signed or stored under dry_run, or for a change that the gate refuses", async () => {
  const space = await site([team("app")]);
  await space.makeKey(key("cosign"));
  let signatures = 0;
  const signer = {
    publicKey: space.read("keys/cosign.pub"),
    sign: (message) => ++signatures && sign("sha256", message, space.read("keys/cosign.pem")),
  };
  const request = { ...space.file("app/v1/a.tgz"), provenance: true, cosign_key: "counted:key", cache: "none" };
  const host = { cwd: space.dir, signers: { counted: () => signer } };
  const stored = () => Object.keys(space.tree("repository")).filter((name) => name.includes("provenance"));

  const { targets } = await runOperation("sign", { ...request, dry_run: true }, host);
  expect(targets.map(({ name }) => name)).toContain("app/v1/provenance.sigstore.json");
  const slowClock = { ...host, now: () => daysFromNow(-1) };
  await expect(runOperation("sign", request, slowClock)).rejects.toThrow("clock");
  expect([signatures, stored().length]).toEqual([0, 0]);
  await runOperation("sign", request, host);
  expect([signatures, stored().length]).toEqual([1, 1]);
});

test("a channel's files keep their provenance under stripped names, and its installers claim none", async () => {
  const space = await started();
  await space.ok(signing(space.write("dist/app-v1.txt", "app")), run());
  const how = ["--strip-version", "--installer", "--url", "https://updates.example.com"];
  await space.ok(["promote", "--release", "v1", "--to", "stable/app", ...how]);
  await space.ok(["get", "--latest", "--path", "stable/", "--built-from", SOURCE, "--out", "out"]);
  expect(Object.keys(space.tree("out/stable/app"))).toEqual(["app.txt", "provenance.sigstore.json"]);
  const script = await space.run(["get", "stable/app/install.sh", "--built-from", SOURCE]);
  expect(script).toMatchObject({ code: 1, stderr: expect.stringContaining("has no provenance") });
});
