import { describe, expect, test } from "vitest";
import { holding, releaseNames, shipping, signing } from "../support/shipping.ts";
import { listed, refused } from "../support/workspace.ts";

describe.each([0, 4])("with %i bins", (bins) => {
  test("keep retires a project's older releases, and nothing else", async () => {
    const ws = await shipping(bins);
    await ws.ok(signing(ws, "v1", ["a"], "app/other"));
    for (const name of ["v1", "v2"]) await ws.ok(signing(ws, name, ["a"], "app/cli"));
    await ws.ok(["promote", "--release", "v2", "--path", "app/cli/**", "--to", "stable/cli"]);
    await ws.ok([...signing(ws, "v9", ["a"], "app/cli"), "--draft"]);
    const last = [...signing(ws, "v3", ["a"], "app/cli"), "--keep", "2"];
    expect(await ws.json(last)).toMatchObject({ retired: ["v1"] });
    const left = ["app/cli/v2/a", "app/cli/v3/a", "app/cli/v9/a", "app/other/v1/a", "stable/cli/a"];
    expect(await listed(ws, "--drafts")).toEqual(left);

    const { message } = await refused(ws, ["get", "--release", "v1", "--path", "app/cli/**"]);
    expect(message).toContain("pruned");
    expect(message).not.toContain("revoked");
    const oldJob = [...signing(ws, "v1", ["a"], "app/cli"), "--keep", "2"];
    expect((await refused(ws, oldJob)).message).toContain("pruned");
    await ws.ok([...signing(ws, "v2", ["a"], "app/cli"), "--keep", "2"]);
    await ws.ok(["gc", "--artifacts", "--grace", "0s"]);
    expect(await listed(ws, "--drafts")).toEqual(left);
    await ws.ok(["status", "--deep"]);
  });

  test("a draft retires nothing until it is published", async () => {
    const ws = await shipping(bins);
    await ws.ok(signing(ws, "v1"));
    await ws.ok([...signing(ws, "v2"), "--draft", "--keep", "1"]);
    expect(await releaseNames(ws)).toEqual(["v1"]);
    await ws.ok(["publish", "--release", "v2"]);
    expect(await listed(ws)).toEqual(["app/v2/tool.tgz"]);
  });

  test("a retired release is revoked, and stays so", async () => {
    const ws = await shipping(bins);
    for (const name of ["v1", "v2"]) await ws.ok([...signing(ws, name), "--keep", "1"]);
    await ws.ok(["revoke", "--release", "v1", "--reason", "malware"]);
    expect((await refused(ws, signing(ws, "v1"))).message).toContain("malware");
    expect((await refused(ws, ["revoke", "--release", "v0"])).message).toContain("is not published");
  });
});

test("under a threshold, the release and the retirement wait together", async () => {
  const ws = await shipping();
  await ws.ok(signing(ws, "v1", ["a"], "dual"));
  await ws.ok([...signing(ws, "v2", ["a"], "dual"), "--keep", "1", ...holding("first")]);
  expect(await listed(ws)).toEqual(["dual/v1/a"]);
  await ws.ok(["approve", "dual", "--yes", ...holding("second")]);
  expect(await listed(ws)).toEqual(["dual/v2/a"]);
});
