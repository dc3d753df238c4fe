import { devNull } from "node:os";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { workspace } from "../support/cli.ts";
import { awsEnv, secretOf } from "../support/s3.ts";
import { failWith, type Rule, when } from "../support/store-proxy.ts";
import { S3, s3Place } from "../support/stores.ts";
import { artifact, bytes, put, quietly, refusal, textAt } from "./writes.ts";

const TIMESTAMP = "metadata/timestamp.json";
const ROLE = "arn:aws:iam::123456789012:role/release";
const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };

async function published() {
  const place = await s3Place();
  await put(await place.open(), { [TIMESTAMP]: "one", "pending/a": "a" });
  return place;
}

/** As AWS answers a caller that may not list the bucket. */
const hidingMissingKeys: Rule = async (exchange, forward) => {
  const answer = await forward();
  return answer.status === 404 ? failWith(403, "AccessDenied")(exchange, forward) : answer;
};

/** A stand-in for STS, which hands out the real server's keys. */
function sts(calls: Record<string, string | undefined>[], lifetimeMs = 3_600_000): Rule {
  return async ({ method, url, body, headers }, forward) => {
    if (method !== "POST" || url !== "/") return forward();
    const call = Object.fromEntries(new URLSearchParams(String(body)));
    calls.push({ ...call, caller: /Credential=(\w+)/.exec(headers.authorization ?? "")?.[1] });
    const keys = `<AccessKeyId>admin</AccessKeyId><SecretAccessKey>${secretOf("admin")}</SecretAccessKey>`;
    const credentials = `<Credentials>${keys}<Expiration>${new Date(Date.now() + lifetimeMs).toISOString()}</Expiration></Credentials>`;
    const wrap = (suffix: string, inner: string) => `<${call.Action}${suffix}>${inner}</${call.Action}${suffix}>`;
    return { status: 200, body: wrap("Response", wrap("Result", credentials)) };
  };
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

  it("takes a 403 for a missing file only from a caller that can read others", async () => {
    const place = await published();
    place.proxy.rule = hidingMissingKeys;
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
    const partial = await place.open({}, { env: awsEnv("team") });
    const [listed] = await partial.list("pending/");
    await expect(textAt(partial, listed.path)).rejects.toMatchObject(denied);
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
    place.proxy.rule = sts(calls, 60_000);
    expect(await textAt(await place.open({ s3: { role_arn: ROLE } }), TIMESTAMP)).toBe("one");
    expect(calls.length).toBeGreaterThan(1);
  });

  it("fails, and does not go on without credentials, when the role is refused", async () => {
    const place = await published();
    place.proxy.rule = when(({ method }) => method === "POST", failWith(403, "AccessDenied"), Infinity);
    const store = await place.open({ s3: { role_arn: ROLE, web_identity_token: "a.b.c" } });
    await expect(textAt(store, TIMESTAMP)).rejects.toMatchObject(refusal("store", /^cannot assume the role arn:/));
  });
});
