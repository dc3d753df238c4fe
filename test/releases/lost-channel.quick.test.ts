import { renameSync } from "node:fs";
import { expect, test } from "vitest";
import { project } from "../support/projects.ts";

test("revoke takes the originals and then fails while a role that could hold copies is lost", async () => {
  const s = await project();
  await s.release("v1");
  await s.promote("v1");
  const file = s.path(`repository/metadata/${s.live("stable").signed.version}.stable.json`);
  const revoke = () => s.job("revoke", { release: "v1", paths: "app/**" });
  renameSync(file, s.path("lost"));
  const problems = [expect.stringMatching(/copies may remain/)];
  expect(await revoke()).toMatchObject({ revoked: ["app/v1/a"], problems });
  renameSync(s.path("lost"), file);
  expect(await revoke()).toMatchObject({ revoked: ["stable/app/a"], problems: [] });
});
