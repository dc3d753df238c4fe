// Each kind of job, under no more than the bucket policy that docs/reference/stores.md gives it.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { awsEnv } from "../support/s3.ts";
import { s3Place } from "../support/stores.ts";
import { contentsOf, expectClearFailure, project, THREE_STORES } from "./project.ts";

const [, s3] = THREE_STORES;

it.skipIf(!s3.available)("each job on S3 works with its least permissions", async () => {
  const place = await s3Place();
  function grant(may: { get: string[]; put?: string[]; remove?: string[]; list?: boolean }) {
    const on = (action: string, folders: string[] = []) =>
      folders.map((folder): [string, string[], string] => ["team", [action], `tuf/${folder}`]);
    const grants = [on("s3:GetObject", may.get), on("s3:PutObject", may.put), on("s3:DeleteObject", may.remove)].flat();
    if (may.list) grants.push(["team", ["s3:ListBucket"], ""]);
    return place.server.allow(place.bucket, ...grants);
  }
  const publisher = { get: ["*"], put: ["*"], remove: ["pending/*"], list: true };

  await grant(publisher);
  const { ws, signing } = await project(place, awsEnv("team"));
  async function quietly(...args: string[]) {
    const { stdout, stderr } = await ws.ok([...args, "--json"]);
    expect(stderr).not.toContain("warning");
    return JSON.parse(stdout);
  }
  await quietly(...signing("web/revoked"));
  await quietly("revoke", "web/revoked");

  await grant({ ...publisher, put: ["targets/*", "pending/*"] });
  expect(await quietly(...signing("app/a"), "--key", "file:keys/app.pem")).toMatchObject({ outcome: "parked" });
  expectClearFailure(await ws.run(signing("web/b")), /cannot write s3:.*metadata.*needs s3:PutObject/);

  await grant(publisher);
  expect((await quietly("refresh", "--within", "2y")).countersigned).toHaveLength(1);

  await grant({ get: ["metadata/*", "targets/*"] });
  await quietly("get", "app/a", "--out", "downloads");
  expect(ws.read("downloads/app/a")).toBe("app/a");

  await grant({ ...publisher, remove: ["*"] });
  // S3 dates files to the second.
  await sleep(1100);
  expect((await quietly("gc", "--artifacts", "--grace", "0s")).removed).not.toEqual([]);
  await quietly("destroy", "--artifacts", "--confirm", place.store);
  expect(await contentsOf(place, "metadata/", "pending/", "targets/")).toEqual({});
});
