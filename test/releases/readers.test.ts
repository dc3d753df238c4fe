// What tufseal's own readers say of drafts and of what was revoked.
import { describe, expect, test } from "vitest";
import { statusPage } from "../../core/index.ts";
import { hex } from "../support/foreign.ts";
import { project } from "../support/projects.ts";
import { type Site, site, team } from "../support/site.ts";

const PREFIX = "app/{release}";
const IMAGE = "127.0.0.1:1/app";
const REASON = "Corrupts <its> database";
const NOTICE = { release: "v1", reason: REASON, at: expect.stringMatching(/^\d{4}-.*Z$/) };

const ship = (ws: Site, release: string, more = {}) =>
  ws.job("sign", { files: [ws.write(`${release}/tool`, release)], release, prefix: PREFIX, ...more });

/** Signs an image from an OCI layout, which needs no registry, and gives its digest. */
async function shipImage(ws: Site, release: string, tag: string, more = {}) {
  const mediaType = "application/vnd.oci.image.index.v1+json";
  const manifest = JSON.stringify({ schemaVersion: 2, mediaType, manifests: [], annotations: { release } });
  const digest = `sha256:${hex(manifest)}`;
  ws.write(`oci/blobs/sha256/${hex(manifest)}`, manifest);
  ws.write("oci/oci-layout", '{"imageLayoutVersion":"1.0.0"}');
  ws.write(
    "oci/index.json",
    JSON.stringify({ schemaVersion: 2, manifests: [{ mediaType, digest, size: manifest.length }] }),
  );
  await ws.job("sign", { images: [`./oci=${IMAGE}:${tag}`], release, prefix: PREFIX, ...more });
  return digest;
}

test("a draft is left out by every reader, unless it is asked for", async () => {
  const ws = await site([team("app")]);
  await ship(ws, "v1");
  await ship(ws, "v2", { draft: true });
  const digest = await shipImage(ws, "v2", "v2", { draft: true });
  for (const [operation, asked] of [
    ["get", { targets: ["app/v2/tool"], out: "by-name" }],
    ["get", { paths: ["app/v2/**"], out: "by-path" }],
    ["get", { release: "v2", out: "by-release" }],
    ["verify", { file: "v2/tool", prefix: "app/v2" }],
    ["verify", { file: "v2/tool" }],
    ["verify", { image: `${IMAGE}@${digest}`, prefix: PREFIX }],
    ["resolve", { image: `${IMAGE}:v2`, prefix: PREFIX }],
  ] as const) {
    await expect(ws.job(operation, asked)).rejects.toThrow(/draft.*--drafts/);
    await ws.job(operation, { ...asked, drafts: true });
  }
  expect((await ws.job("get", { paths: ["app/**"], out: "all" })).files).toMatchObject([{ name: "app/v1/tool" }]);
  expect(await ws.names()).toEqual(["app/v1/tool"]);
  expect((await ws.job("list", { drafts: true })).targets).toHaveLength(3);
  expect((await ws.job("list", { release: "v2" })).targets).toHaveLength(2);
});

describe.each([undefined, 4])("with %s bins", (bins) => {
  test("every read of what was revoked gives the time and the reason", async () => {
    const ws = await site([team("app", { bins }), team("stable", { bins })]);
    await ship(ws, "v1");
    const digest = await shipImage(ws, "v1", "one");
    await ws.job("promote", { release: "v1", paths: ["app/**"], to: "stable/app" });
    await ws.job("revoke", { release: "v1", reason: REASON });
    const channel = { paths: ["stable/**"] };
    for (const [operation, asked, code] of [
      ["get", { targets: ["app/v1/tool"] }, "not-found"],
      ["get", { targets: ["stable/app/tool"] }, "not-found"],
      ["get", { release: "v1" }, "refused"],
      ["get", { latest: true }, "not-found"],
      ["get", { latest: true, ...channel }, "not-found"],
      ["get", channel, "not-found"],
      ["verify", { file: "v1/tool" }, "not-found"],
      ["verify", { file: ws.write("renamed", "v1"), prefix: PREFIX }, "not-found"],
      ["verify", { image: `${IMAGE}@${digest}`, prefix: PREFIX }, "not-found"],
      ["resolve", { image: `${IMAGE}:one`, prefix: PREFIX }, "not-found"],
      ["resolve", { image: `${IMAGE}:one`, prefix: "stable/app" }, "not-found"],
    ] as const) {
      const error = { code, message: expect.stringContaining(REASON), revoked: [NOTICE] };
      await expect(ws.job(operation, asked), JSON.stringify(asked)).rejects.toMatchObject(error);
    }
    for (const [operation, asked] of [
      ["list", { release: "v1" }],
      ["list", channel],
      ["releases", channel],
      ["releases", { since_release: "v1" }],
    ] as const) {
      const events = [];
      expect((await ws.job(operation, asked, { events })).revoked, JSON.stringify(asked)).toEqual([NOTICE]);
      expect(JSON.stringify(events)).toContain(REASON);
    }
    const status = await ws.job("status", {});
    expect(status.revocations).toMatchObject([
      { ...NOTICE, role: "app", folder: "app/" },
      { ...NOTICE, role: "stable", folder: "stable/app/" },
    ]);
    expect(statusPage(status)).toMatch(/Recent revocations.*Corrupts &\S+;its&\S+; database/s);
  });
});

test("revoked bytes are called so when their name has others, also by the command's JSON and status", async () => {
  const ws = await site([team("app")]);
  await ship(ws, "v1", { prefix: "app" });
  const digest = await shipImage(ws, "v1", "latest", { prefix: "app" });
  await ws.job("revoke", { release: "v1", reason: REASON });
  await ship(ws, "v2", { prefix: "app" });
  await shipImage(ws, "v2", "latest", { prefix: "app" });
  const error = { code: "mismatch", revoked: [NOTICE] };
  expect(await ws.refused(["verify", "v1/tool", "--prefix", "app"])).toMatchObject(error);
  await expect(ws.job("resolve", { image: `${IMAGE}:latest@${digest}`, prefix: "app" })).rejects.toMatchObject(error);
  expect((await ws.ok(["status"])).stdout).toMatch(/Recently revoked:\s+v1 under app\/.*Corrupts/s);
});

test.each([
  [PREFIX, "v2.0.0", "v1.4.1"],
  ["app/v{release}", "2.0.0", "1.4.1"],
  [PREFIX, "cli/v2.0.0", "cli/v1.4.1"],
])("resolve and verify take the prefix %s as sign did, for the release %s", async (prefix, highest, hotfix) => {
  const ws = await site([team("app")]);
  const digest = await shipImage(ws, highest, "stable", { prefix });
  await shipImage(ws, hotfix, "stable", { prefix });
  await ship(ws, highest, { prefix });
  const reference = `${IMAGE}@${digest}`;
  expect(await ws.job("resolve", { image: `${IMAGE}:stable`, prefix })).toMatchObject({ reference });
  expect(await ws.job("verify", { image: reference, prefix })).toMatchObject({ reference });
  expect((await ws.job("verify", { file: `${highest}/tool`, prefix })).target.releases).toEqual([highest]);
  await expect(ws.job("resolve", { image: `${IMAGE}:other`, prefix })).rejects.toThrow("is not signed");
});

test("a reader of a revoked release is given its reason, and not that of a file which went before it", async () => {
  const s = await project();
  await s.release("v1", {}, ["a", "z"]);
  await s.job("revoke", { targets: "app/v1/z", reason: "misnamed" });
  await s.job("revoke", { release: "v1", reason: "malware" });
  await expect(s.job("get", { release: "v1" })).rejects.toThrow(/"v1" was revoked.*malware/);
});
