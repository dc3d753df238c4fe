import { truncateSync } from "node:fs";
import { devNull } from "node:os";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { run } from "../../core/library.ts";
import { asAwsS3, sts } from "../support/aws.ts";
import { workspace } from "../support/cli.ts";
import { awsEnv, secretOf } from "../support/s3.ts";
import { Site, team } from "../support/site.ts";
import { failWith, when } from "../support/store-proxy.ts";
import { S3, s3Place } from "../support/stores.ts";
import { artifact, bytes, put, quietly, refusal, sha256, textAt } from "./writes.ts";

const TIMESTAMP = "metadata/timestamp.json";
const ROLE = "arn:aws:iam::123456789012:role/release";
const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };

async function published() {
  const place = await s3Place();
  await put(await place.open(), { [TIMESTAMP]: "one", "pending/a": "a" });
  return place;
}

// The SDK's own search reads this process's environment, where it must find nothing of the developer's.
beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/^AWS_(?!SDK_JS)/.test(name)) vi.stubEnv(name, undefined);
  vi.stubEnv("AWS_EC2_METADATA_DISABLED", "true");
  vi.stubEnv("AWS_SHARED_CREDENTIALS_FILE", devNull);
  vi.stubEnv("AWS_CONFIG_FILE", devNull);
});
afterEach(() => void vi.unstubAllEnvs());

describe.skipIf(!S3.available)("access to an S3 store", () => {
  it("needs no credentials to read a public bucket, and says that writing does", async () => {
    const place = await published();
    const store = await place.open({}, { env: NO_KEYS });
    expect(await textAt(store, TIMESTAMP)).toBe("one");
    expect(place.proxy.seen.at(-1)?.headers.authorization).toBeUndefined();
    await expect(store.create("metadata/a", bytes("a"))).rejects.toMatchObject(refusal("store", /no AWS credentials/));
  });

  it("lets a team that may write only pending/ and targets/ do so", async () => {
    const place = await published();
    await place.server.allow(
      place.bucket,
      ["team", ["s3:GetObject"], "tuf/*"],
      ["team", ["s3:PutObject"], "tuf/targets/*"],
      ["team", ["s3:PutObject", "s3:DeleteObject"], "tuf/pending/*"],
    );
    const store = await place.open({}, { env: awsEnv("team") });
    await store.upload([artifact("a", "a")], quietly);
    await put(store, { "pending/a": "b" });
    await expect(put(store, { [TIMESTAMP]: "two" })).rejects.toMatchObject(refusal("store", /needs s3:PutObject/));
    await store.close();
    expect(place.events).toEqual([]);
  });

  it("passes over one file in pending/ that is denied, fails the refresh for it, and can reject it", async () => {
    const place = await s3Place();
    const s = await new Site().configure((config) => {
      Object.assign(config, { store: place.store, delegations: [team("app"), team("bank")] });
    });
    Object.assign(s.env, place.env);
    await s.job("init", {});
    for (const role of ["app", "bank"]) await s.job("sign", { ...s.file(`${role}/a`), keys: [role] });
    place.proxy.rule = asAwsS3({ undecryptable: /pending\/bank/, explains: true });
    const denial = expect.stringMatching(/pending\/bank.json cannot be read.*kms:Decrypt/);
    expect((await s.job("status", {})).pending).toMatchObject([
      { state: "ready" },
      { state: "invalid", reason: denial },
    ]);
    expect(await s.job("refresh", {})).toMatchObject({ countersigned: [expect.any(String)], problems: [denial] });
    await expect(s.job("sign", s.file("bank/b"))).rejects.toMatchObject(refusal("store", /kms:Decrypt/));
    expect((await s.job("reject", { role: "bank" })).rejected).toHaveLength(1);
    expect((await s.job("refresh", {})).problems).toEqual([]);
  });

  it("takes a 403 for a missing file only from a caller that can read others", async () => {
    const place = await published();
    place.proxy.rule = asAwsS3({ hidesMissing: true });
    expect(await textAt(await place.open(), "metadata/2.root.json")).toBeUndefined();
    expect(await (await place.open()).stat("targets/a")).toBeUndefined();

    const denied = refusal("store", /AccessDenied.*needs s3:GetObject/);
    await place.server.allow(place.bucket, ["team", ["s3:PutObject"], "*"]);
    const outsider = await place.open({}, { env: awsEnv("team") });
    await expect(textAt(outsider, "metadata/2.root.json")).rejects.toMatchObject(denied);
    await expect(textAt(outsider, TIMESTAMP)).rejects.toMatchObject(denied);

    await place.server.allow(
      place.bucket,
      ["team", ["s3:GetObject"], "tuf/metadata/*"],
      ["team", ["s3:ListBucket"], ""],
    );
    place.proxy.rule = asAwsS3({});
    const partial = await place.open({}, { env: awsEnv("team") });
    const [listed] = await partial.list("pending/");
    await expect(textAt(partial, listed.path)).rejects.toMatchObject(denied);
  });

  it.each([
    [{ explains: true }, /not authorized to perform: kms:Decrypt.*on the KMS key/],
    [{ hidesMissing: true }, /AccessDenied: Access Denied/],
  ])("does not take a file that it may not decrypt for a missing one, under %j", async (ways, explanation) => {
    const place = await published();
    place.proxy.rule = asAwsS3({ undecryptable: /pending/, ...ways });
    const store = await place.open();
    expect([await textAt(store, TIMESTAMP), await textAt(store, "pending/b")]).toEqual(["one", undefined]);
    await expect(textAt(store, "pending/a")).rejects.toMatchObject(refusal("store", explanation));
  });

  it("reports a denied artifact as denied, whether or not it may list the bucket", async () => {
    const { store, server, bucket, env, url, open } = await s3Place();
    const ws = workspace(env);
    await run("init", { store }, { cwd: ws.dir, env: ws.env });
    await run("sign", { files: [ws.write("a", "a")] }, { cwd: ws.dir, env: ws.env });
    const get = (request = {}) =>
      run("get", { targets: ["a"], out: "out", ...request }, { cwd: ws.dir, env: { ...ws.env, ...awsEnv("team") } });
    const metadata: [string, string[], string] = ["*", ["s3:GetObject"], "tuf/metadata/*"];
    await server.allow(bucket, metadata);
    await expect(get()).rejects.toMatchObject(refusal("store", /AccessDenied.*a missing file gets this answer too$/));
    await expect(get({ store: url, trust: { root: "root.json" } })).rejects.toThrow(/HTTP 403: access to it is denied/);
    await server.allow(bucket, metadata, ["team", ["s3:ListBucket"], ""]);
    const denied = refusal("store", /AccessDenied: .*needs s3:GetObject\)$/);
    await expect(get()).rejects.toMatchObject(denied);
    const team = await open({}, { env: awsEnv("team") });
    await expect(team.stat(`targets/${sha256("a")}.a`)).rejects.toMatchObject(denied);
  });

  it("asks for the encryption that a bucket's policy demands, on every kind of write", async () => {
    const place = await s3Place();
    const key = "arn:aws:kms:eu-west-2:111122223333:key/1";
    const header = "x-amz-server-side-encryption";
    place.proxy.rule = asAwsS3({ demands: { [header]: "aws:kms", [`${header}-aws-kms-key-id`]: key } });
    const hint = refusal("store", /may also demand `s3.server_side_encryption`/);
    await expect(put(await place.open(), { [TIMESTAMP]: "one" })).rejects.toMatchObject(hint);

    const store = await place.open({ s3: { sse_kms_key_id: key } });
    const [small, large, size] = [artifact("small", "a"), artifact("large", ""), 65 << 20];
    truncateSync(large.file, size);
    await store.upload([small, { content: { file: large.file, size }, pathFor: () => "targets/large" }], quietly);
    await put(store, { [TIMESTAMP]: "one" });
    expect([await store.copy?.(small.path, "targets/a"), await store.copy?.("targets/large", "targets/b")]).toEqual([
      true,
      true,
    ]);
    const contradictory = place.open({ s3: { sse_kms_key_id: key, server_side_encryption: "AES256" } });
    await expect(contradictory).rejects.toMatchObject(refusal("usage", /to be aws:kms/));
  });

  it("prefers the keys in its settings, and names what is wrong with them", async () => {
    const place = await published();
    const read = async (s3: object) => textAt(await place.open({ s3 }), "metadata/2.root.json");
    await expect(read({ access_key_id: "admin", secret_access_key: "wrong" })).rejects.toThrow(/check the secret/);
    await expect(read({ access_key_id: "admin" })).rejects.toMatchObject(refusal("usage", /give both/));
    await expect(read({ web_identity_token: "a" })).rejects.toMatchObject(refusal("usage", /needs `s3.role_arn`/));
  });

  it("uses a profile of the SDK's credentials file", async () => {
    const place = await s3Place();
    const profile = `[release]\naws_access_key_id = admin\naws_secret_access_key = ${secretOf("admin")}\n`;
    const env = { ...NO_KEYS, AWS_PROFILE: "release", AWS_SHARED_CREDENTIALS_FILE: workspace().write("keys", profile) };
    await put(await place.open({}, { env }), { [TIMESTAMP]: "one" });
  });

  const byToken = { Action: "AssumeRoleWithWebIdentity", WebIdentityToken: "a.b.c", caller: undefined };
  it.each([
    ["its keys", {}, { env: awsEnv("team") }, { Action: "AssumeRole", caller: "team" }],
    ["a given token", { web_identity_token: "a.b.c\n" }, {}, byToken],
    ["the platform's token", {}, { env: NO_KEYS, identityToken: async () => "a.b.c" }, byToken],
  ])("assumes a role once with %s, and has the new secret masked", async (_name, s3, host, expected) => {
    const [place, calls] = [await s3Place(), []];
    place.proxy.rule = sts(calls);
    await put(await place.open({ s3: { role_arn: ROLE, ...s3 } }, host), { [TIMESTAMP]: "one" });
    expect(calls).toMatchObject([{ ...expected, RoleArn: ROLE }]);
    expect(place.events).toEqual([{ type: "secret", value: secretOf("admin") }]);
  });

  it("assumes the role again when it is about to expire", async () => {
    const [place, calls] = [await published(), []];
    place.proxy.rule = sts(calls, { lifetimeMs: 60_000 });
    expect(await textAt(await place.open({ s3: { role_arn: ROLE } }), TIMESTAMP)).toBe("one");
    expect(calls.length).toBeGreaterThan(1);
  });

  it("asks STS again with a new token when STS says to, and only then", async () => {
    const place = await published();
    async function read(...failures: string[]) {
      const calls = [];
      place.proxy.rule = sts(calls, { failures });
      const host = { env: NO_KEYS, identityToken: async () => `token-${calls.length}` };
      const text = await textAt(await place.open({ s3: { role_arn: ROLE } }, host), TIMESTAMP).catch(String);
      return [text, calls.length];
    }
    expect(await read("IDPCommunicationError", "InvalidIdentityToken", "ExpiredTokenException")).toEqual(["one", 4]);
    expect(await read("IDPRejectedClaim")).toEqual([expect.stringMatching(/no key for \*\*\*$/), 1]);
  });

  it("fails, and does not go on without credentials, when the role is refused", async () => {
    const place = await published();
    place.proxy.rule = when(({ method }) => method === "POST", failWith(403, "AccessDenied"), Infinity);
    const store = await place.open({ s3: { role_arn: ROLE, web_identity_token: "a.b.c" } });
    await expect(textAt(store, TIMESTAMP)).rejects.toMatchObject(refusal("store", /^cannot assume the role arn:/));
  });
});
