import { expect, test } from "vitest";
import { daysFromNow, site, team } from "../support/site.ts";

const LATER = { now: daysFromNow(1.5) };

async function withExpired(paths: string[]) {
  const s = await site([team("old", { paths, expires: "1d" }), team("app")]);
  await s.job("sign", { ...s.file("app/v1/tool"), role: "app", release: "v1" });
  s.write("got/tool", "app/v1/tool");
  return Object.assign(s, { verify: (files = "got/tool") => s.job("verify", { files }, LATER) });
}

test("another team's expired role fails only the searches that it could have answered", async () => {
  const s = await withExpired(["old/**"]);
  expect((await s.verify()).target.name).toBe("app/v1/tool");
  await expect(s.verify(s.write("unknown", "x"))).rejects.toMatchObject({ code: "expired" });
  await expect(s.verify(s.write("forged/tool", "x"))).rejects.toMatchObject({ code: "mismatch" });
  s.write("tree/linux/tool", "app/v1/tool");
  await expect(s.verify("tree")).rejects.toMatchObject({ code: "expired" });
});

test("an expired role that comes first for the name fails the search", async () => {
  await expect((await withExpired(["app/v1/*"])).verify()).rejects.toMatchObject({ code: "expired" });
});

test("an expired role whose patterns start with a wildcard does not fail a folder that they cannot match", async () => {
  const s = await withExpired(["*.deb", "*-old/*"]);
  expect((await s.job("releases", { paths: "app/**", latest: true }, LATER)).releases).toHaveLength(1);
  await expect(s.job("list", {}, LATER)).rejects.toMatchObject({ code: "expired" });
});
