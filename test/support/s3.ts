// A real S3 server, versitygw, which checks signatures, bucket policies and conditional writes.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { CreateBucketCommand, PutBucketPolicyCommand, S3Client } from "@aws-sdk/client-s3";
import { workspace } from "./cli.ts";
import { startDaemon } from "./store-daemon.ts";
import { goTool } from "./tools.ts";

export const versitygw = await goTool("versitygw", "github.com/versity/versitygw/cmd/versitygw@v1.8.0");

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

/** `admin` may do anything; `team` only what a bucket's policy allows. */
export const secretOf = (user: string) => `secret-of-${user}`;
export const awsEnv = (user: "admin" | "team") => ({ AWS_ACCESS_KEY_ID: user, AWS_SECRET_ACCESS_KEY: secretOf(user) });

/** `sidecar` keeps metadata in files, and not in extended attributes, which are too small for a long bucket policy. */
export async function startS3({ sidecar = false } = {}) {
  const { dir, home } = workspace();
  const accessAccounts: Record<string, object> = {};
  const addUsers = (...names: string[]) => {
    for (const name of names) accessAccounts[name] = { access: name, secret: secretOf(name), role: "user" };
    writeFileSync(join(home, "users.json"), JSON.stringify({ accessAccounts }));
  };
  addUsers("team");
  const { port, close } = await startDaemon(versitygw as string, (port) => [
    ...["--port", `127.0.0.1:${port}`, "--access", "admin", "--secret", secretOf("admin")],
    ...["--iam-dir", home, "--keep-alive", "--quiet", "posix", ...(sidecar ? ["--sidecar", workspace().dir] : []), dir],
  ]);
  return { ...administer(port), folder: dir, addUsers, close };
}

/** The administrator's way into the S3 server on this port. */
export function administer(port: number) {
  const endpoint = `http://127.0.0.1:${port}`;
  const clientOf = (user: string) => {
    const credentials = { accessKeyId: user, secretAccessKey: secretOf(user) };
    return new S3Client({ endpoint, credentials, region: "us-east-1", forcePathStyle: true });
  };
  const client = clientOf("admin");

  /** Each grant is a principal, its actions and a key pattern; an empty pattern is the bucket itself. */
  async function allow(Bucket: string, ...grants: [string, string[], string][]) {
    const Statement = grants.map(([user, Action, keys]) => ({
      Effect: "Allow",
      Principal: user,
      Action,
      Resource: `arn:aws:s3:::${Bucket}${keys && `/${keys}`}`,
    }));
    await client.send(
      new PutBucketPolicyCommand({ Bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) }),
    );
  }

  /** A new bucket whose objects anyone may get. */
  async function newBucket(options: { ObjectLockEnabledForBucket?: boolean } = {}) {
    const Bucket = `b-${randomUUID()}`;
    await client.send(new CreateBucketCommand({ Bucket, ...options }));
    await allow(Bucket, ["*", ["s3:GetObject"], "*"]);
    return Bucket;
  }

  return { endpoint, client, clientOf, allow, newBucket };
}
