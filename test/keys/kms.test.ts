import { randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { run } from "../../core/index.ts";
import { workspace } from "../support/cli.ts";
import { KMS_ARN, localKms, useKms } from "../support/kms.ts";
import { pass, when } from "../support/store-proxy.ts";
import { expectSigns, failure, opened } from "./opened.ts";

const calling =
  (action: string) =>
  ({ headers }) =>
    headers["x-amz-target"] === `TrentService.${action}`;
const refuse = (status: number, __type: string) => async () => ({
  status,
  body: JSON.stringify({ __type, message: "injected" }),
});
const DENIED = refuse(400, "AccessDeniedException");

describe.skipIf(!localKms)("AWS KMS", () => {
  const kms = useKms();
  const keys = () => opened(undefined, { cwd: workspace().dir, env: kms.env });
  const scopes = () =>
    new Set(
      kms.proxy.seen.flatMap(
        ({ headers }) => /Credential=([^/]+)\/\d+\/([^/]+)\/kms/.exec(headers.authorization)?.slice(1).join(" ") ?? [],
      ),
    );

  test("the built command signs with RSA by an ARN, in its region, and plans without credentials", async () => {
    const ws = workspace({ ...kms.env, AWS_REGION: "us-east-1" });
    const online = { keys: "file:online.pem" };
    const roles = {
      root: { keys: `awskms:${KMS_ARN}:alias/root` },
      targets: online,
      snapshot: online,
      timestamp: online,
    };
    ws.write("tufseal.yml", stringify({ store: "repository", roles }));
    expect(await ws.json(["init", "--key-type", "rsa-2048"])).toMatchObject({ outcome: "published" });
    expect(scopes()).toEqual(new Set(["from-the-environment eu-west-2"]));
    const env = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
    expect(await ws.json(["plan"], { env })).toMatchObject({ changes: [] });
  });

  test("it logs in as the S3 store does, unless that store is another provider's", async () => {
    await keys().create("awskms:alias/login", "ecdsa-p256");
    const scopeWith = async (s3: object) => {
      kms.proxy.seen.length = 0;
      await run(
        "keyPublic",
        { config: false, ref: "awskms:///alias/login", s3 },
        { cwd: workspace().dir, env: kms.env },
      );
      return [...scopes()];
    };
    const s3 = { access_key_id: "from-the-settings", secret_access_key: "secret", region: "eu-north-1" };
    expect(await scopeWith(s3)).toEqual(["from-the-settings eu-north-1"]);
    expect(await scopeWith({ ...s3, endpoint: "http://127.0.0.2:9" })).toEqual(["from-the-environment eu-west-2"]);

    const credentials =
      "<AccessKeyId>of-the-role</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>";
    const body = `<Response><AssumeRoleWithWebIdentityResult><Credentials>${credentials}</Credentials></AssumeRoleWithWebIdentityResult></Response>`;
    kms.proxy.rule = when(
      (exchange) => exchange.body.includes("WebIdentityToken=jwt"),
      async () => ({ status: 200, body }),
    );
    const role = { role_arn: "arn:aws:iam::111122223333:role/signer", web_identity_token: "jwt" };
    expect(await scopeWith(role)).toEqual(["of-the-role eu-west-2"]);
  });

  test.each(["CreateAlias", "CreateKey", "UpdateAlias"])(
    "a rotation that stops at %s loses nothing, and runs again",
    async (action) => {
      const ref = `awskms:alias/${action}`;
      await keys().create(ref, "ecdsa-p256");
      const { key } = await keys().newest(ref);
      kms.proxy.rule = when(calling(action), DENIED);
      await expect(keys().rotate(ref)).rejects.toMatchObject(failure("key", `kms:${action} failed`));
      expect(await keys().all(ref)).toMatchObject([{ version: 1, key }]);
      const next = await keys().rotate(ref);
      expect(await keys().all(ref)).toMatchObject([
        { version: 2, key: next.key },
        { version: 1, key },
      ]);
    },
  );

  /** A repository whose timestamp key is in KMS. */
  async function started(alias: string) {
    const ws = workspace(kms.env);
    const [local, ref] = [{ keys: "file:local.pem" }, `awskms:alias/${alias}`];
    const roles = { root: local, targets: local, snapshot: local, timestamp: { keys: ref } };
    ws.write("tufseal.yml", stringify({ store: "repository", roles }));
    const job = (name, request = {}) => run(name, request, { cwd: ws.dir, env: ws.env });
    await job("init");
    return { job, ref, rotate: () => job("rotate", { role: "timestamp", yes: true }) };
  }

  test("a replaced key stays replaced, while KMS is late, shows it again, or cannot be asked", async () => {
    kms.hosted.lag = 2;
    const { job, rotate } = await started("late");
    const old = await kms.hosted.keyOf("alias/late");
    expect(await rotate()).toMatchObject({ outcome: "published" });
    kms.hosted.showAgain("alias/late", old, 2);
    expect(await job("plan")).toMatchObject({ changes: [] });
    kms.proxy.rule = when(calling("GetPublicKey"), DENIED, Infinity);
    expect(await job("plan")).toMatchObject({ changes: [] });
  });

  test("a new key signs although its alias counts late in a policy", async () => {
    kms.hosted.allowsOnlyAliases = true;
    await keys().create("awskms:alias/counted", "ecdsa-p256");
    await expectSigns(await keys().rotate("awskms:alias/counted"));
  });

  test.each(["allowsOnlyAliases", "isOtherAccount"] as const)("every version signs where KMS %s", async (way) => {
    const ref = `awskms:${KMS_ARN}:alias/${way}`;
    await keys().create(ref, "ecdsa-p256");
    await keys().rotate(ref);
    kms.hosted[way] = true;
    const versions = await keys().all(ref);
    expect(versions.map(({ version }) => version)).toEqual([2, 1]);
    for (const version of versions) await expectSigns(version);
  });

  test.each([
    [{ kind: { MultiRegion: true } }, failure("refused", "is a multi-Region key, which a rotation would lose")],
    [{ kind: { Origin: "EXTERNAL" } }, failure("refused", "has the origin EXTERNAL")],
    [{ policyLocksOut: true }, failure("key", "must allow this identity kms:PutKeyPolicy")],
  ])("a rotation is refused, and leaves the key as it is, under %j", async (ways, refusal) => {
    const ref = `awskms:alias/${randomUUID()}`;
    await keys().create(ref, "ecdsa-p256");
    const { key } = await keys().newest(ref);
    Object.assign(kms.hosted, ways);
    await expect(keys().rotate(ref)).rejects.toMatchObject(refusal);
    expect(await keys().all(ref)).toMatchObject([{ version: 1, key }]);
  });

  test("a removal that stopped half way is finished, with a disabled version, and frees the name", async () => {
    const { job, ref, rotate } = await started("removed");
    await rotate();
    const arns = [await kms.hosted.keyOf("alias/removed"), await kms.hosted.keyOf("alias/removed/v1")];
    for (const KeyId of arns) await kms.hosted.ask("DisableKey", { KeyId });
    await expect(job("keyRemove", { ref, yes: true })).rejects.toThrow("the repository lists it for timestamp");
    kms.proxy.rule = when(calling("DeleteAlias"), DENIED);
    await expect(job("keyRemove", { ref, yes: true, force: true })).rejects.toThrow("kms:DeleteAlias failed");
    await expect(job("keyGenerate", { ref })).rejects.toThrow('finish with "key remove"');

    await job("keyRemove", { ref, yes: true, force: true });
    for (const KeyId of arns)
      expect((await kms.hosted.ask("DescribeKey", { KeyId })).KeyMetadata.KeyState).toBe("PendingDeletion");
    expect((await job("keyGenerate", { ref })).key.version).toBe(1);
  });

  test("a key that is denied is held elsewhere, signing needs no list of aliases, and an outage is an error", async () => {
    const ref = "awskms:alias/faults";
    await keys().create(ref, "ecdsa-p256");
    kms.proxy.rule = when(calling("GetPublicKey"), DENIED);
    expect(await keys().versions(ref)).toMatchObject({
      absent: "denied",
      reason: expect.stringContaining("kms:GetPublicKey"),
    });
    kms.proxy.rule = when(calling("ListAliases"), DENIED);
    await keys().signs(ref);
    kms.proxy.rule = when(calling("Sign"), refuse(400, "ThrottlingException"));
    await keys().signs(ref);
    kms.proxy.rule = refuse(500, "KMSInternalException");
    await expect(keys().versions(ref)).rejects.toMatchObject(failure("key", "KMSInternalException"));
    kms.proxy.rule = pass;
    await expect(keys().create("awskms:alias/ed", "ed25519")).rejects.toMatchObject(failure("key", "must be one of"));
  });
});
