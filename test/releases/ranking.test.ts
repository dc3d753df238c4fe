import { describe, expect, test } from "vitest";
import { type Site, site, team } from "../support/site.ts";

const ship = (ws: Site, release: string, prefix = "app/{release}", name = "tool", more = {}) =>
  ws.job("sign", { ...ws.file(name, `${release} ${name}`), release, prefix, ...more });
const latest = async (ws: Site, more = {}) =>
  (await ws.job("get", { latest: true, skip_download: true, ...more })).release.release;
const names = async (ws: Site, asked = {}) => (await ws.job("releases", asked)).releases.map(({ release }) => release);
/** What the resource's `check` asks. */
const after = async (ws: Site, release: string) => {
  const { digest } = (await ws.job("releases", {})).releases.findLast((one) => one.release === release);
  return names(ws, { order: "version", since: digest, since_release: release });
};

describe.each([undefined, 8])("with %s bins", (bins) => {
  const withReleases = async (...releases: string[]) => {
    const ws = await site([team("app", { bins, paths: ["app/**", "lib/**"] }), team("stable")]);
    for (const release of releases) await ship(ws, release);
    return ws;
  };

  test("the latest is the highest version that is no pre-release, and releases are listed as published", async () => {
    const published = ["v1.4.0", "v2.0", "v1.4.1", "v3.0.0-rc.1"];
    const ws = await withReleases(...published);
    expect([await latest(ws), await latest(ws, { order: "published" })]).toEqual(["v2.0", "v3.0.0-rc.1"]);
    expect([await names(ws), await names(ws, { latest: true })]).toEqual([published, ["v2.0"]]);
    expect(await after(ws, "v1.4.0")).toEqual(["v1.4.0", "v1.4.1", "v2.0"]);
    expect(await after(ws, "v2.0")).toEqual(["v2.0"]);
    expect(await after(ws, "v3.0.0-rc.1")).toEqual(["v3.0.0-rc.1", "v2.0"]);
    await ws.job("revoke", { release: "v2.0" });
    expect(await names(ws, { order: "version", since_release: "v2.0" })).toEqual(["v1.4.1"]);
  });

  test("with no version the last published wins, then the highest pre-release, and a later name is told", async () => {
    const ws = await withReleases("9999999", "1234567");
    expect(await latest(ws)).toBe("1234567");
    for (const release of ["v1.0.0-rc.2", "v1.0.0-rc.1", "nightly"]) await ship(ws, release);
    const events = [];
    const result = await ws.job("get", { latest: true, skip_download: true }, { events });
    expect(result).toMatchObject({ release: { release: "v1.0.0-rc.2" }, leftOut: ["nightly"] });
    expect(events).toContainEqual({ type: "warning", message: expect.stringContaining('"nightly"') });
  });

  test("the rule holds within each project, and a watcher of both misses neither's releases", async () => {
    const ws = await withReleases("v9.0.0");
    await ship(ws, "1.0.0", "lib/v{release}");
    await ship(ws, "v8.0.1");
    expect(await latest(ws)).toBe("1.0.0");
    await ship(ws, "1.1.0", "lib/v{release}");
    await ship(ws, "v9.1.0");
    expect(await after(ws, "1.0.0")).toEqual(["1.0.0", "1.1.0", "v9.1.0"]);
  });

  test("a fixed prefix is one project, whichever folders its releases fill", async () => {
    const ws = await withReleases();
    for (const [release, name] of [
      ["v2.0.0", "linux/two"],
      ["v1.4.1", "darwin/one"],
    ]) {
      ws.write(`dist/${release}/${name}`, release);
      await ws.job("sign", { files: [`dist/${release}`], release, prefix: "app" });
    }
    expect(await latest(ws)).toBe("v2.0.0");
  });

  test("prefixes do not mix, unless some version has none", async () => {
    const ws = await withReleases("cli/v1.10.0", "cli/v1.9.0");
    expect(await latest(ws, { semver: "^1" })).toBe("cli/v1.10.0");
    await ship(ws, "@acme/ui@1.0.0");
    for (const more of [{}, { semver: "^1" }]) await expect(latest(ws, more)).rejects.toThrow('"@acme/ui@", "cli/"');
    expect(await latest(ws, { paths: ["app/cli/**"] })).toBe("cli/v1.10.0");
    await ship(ws, "v0.1");
    expect([await latest(ws), await latest(ws, { semver: "*" })]).toEqual(["v0.1", "v0.1"]);
  });

  test("a channel's latest is what it holds", async () => {
    const ws = await withReleases("v1.0.0", "v2.0.0-rc.1");
    for (const release of ["v1.0.0", "v2.0.0-rc.1"])
      await ws.job("promote", { release, paths: ["app/**"], to: "stable/app" });
    expect([await latest(ws, { paths: ["stable/**"] }), await latest(ws)]).toEqual(["v2.0.0-rc.1", "v1.0.0"]);
  });

  test("a release that has lost a file is not the latest, and is not fetched as a release", async () => {
    const ws = await withReleases();
    for (const name of ["index", "two"]) await ship(ws, "v2.0.0", "app", name);
    await ship(ws, "v1.4.1", "app", "index", { replace: true });
    expect(await ws.job("get", { latest: true, skip_download: true })).toMatchObject({
      release: { release: "v1.4.1" },
      leftOut: ["v2.0.0"],
    });
    await expect(ws.job("get", { release: "v2.0.0" })).rejects.toThrow(/incomplete.*"app\/index".*replaced/);
    expect((await ws.job("releases", {})).releases[0]).toMatchObject({
      release: "v2.0.0",
      incomplete: expect.any(String),
    });

    for (const name of ["three", "four"]) await ship(ws, "v3.0.0", "app", name);
    await ws.job("revoke", { targets: ["app/four"] });
    expect([await latest(ws), await latest(ws, { order: "published" })]).toEqual(["v1.4.1", "v1.4.1"]);
  });
});
