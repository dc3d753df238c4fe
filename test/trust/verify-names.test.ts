import { beforeAll, expect, test } from "vitest";
import { runAction } from "../support/action.ts";
import { type Site, site, team } from "../support/site.ts";

let ws: Site;

beforeAll(async () => {
  ws = await site([team("app"), team("docs")]);
  for (const version of ["1.0.0", "2.0.0"]) {
    ws.write(`${version}/app_${version}.tgz`, version);
    for (const system of ["linux", "darwin"]) ws.write(`${version}/${system}/tool`, `${system} ${version}`);
    await ws.job("sign", { files: [version], release: `v${version}`, prefix: "app/{release}" });
  }
  await ws.job("sign", { files: [ws.write("site/empty", ""), ws.write("site/tool", "theirs")], prefix: "docs" });
});

const verify = async (name: string, content: string, input = {}) =>
  (await ws.job("verify", { files: [ws.write(`got/${name}`, content)], ...input })).target.name;

test.each([undefined, "app", "app/{release}", "app/v2.0.0"])(
  "below %s, a file needs its name and its bytes",
  async (prefix) => {
    expect(await verify("app_2.0.0.tgz", "2.0.0", { prefix })).toBe("app/v2.0.0/app_2.0.0.tgz");
    expect(await verify("tool", "linux 2.0.0", { prefix })).toBe("app/v2.0.0/linux/tool");
    for (const content of ["1.0.0", "", "theirs"])
      await expect(verify("app_2.0.0.tgz", content, { prefix })).rejects.toMatchObject({ code: "mismatch" });
    await expect(verify("app_3.0.0.tgz", "2.0.0", { prefix })).rejects.toMatchObject({ code: "not-found" });
  },
);

test.each([undefined, "app", "app/{release}"])("below %s, the advice for a renamed file works", async (prefix) => {
  const { message } = await verify("app_2.0.0.tgz", "1.0.0", { prefix }).catch((error) => error);
  expect(message).toContain('Its bytes are signed as "app/v1.0.0/app_1.0.0.tgz"');
  const as = /\(--as (\S+)\)/.exec(message)?.[1];
  expect(await verify("app_2.0.0.tgz", "1.0.0", { prefix, as })).toBe("app/v1.0.0/app_1.0.0.tgz");
  await expect(verify("app_2.0.0.tgz", "2.0.0", { prefix, as })).rejects.toMatchObject({ code: "mismatch" });
});

test("a prefix or a role keeps out another team's file of the same name", async () => {
  for (const scope of [{ prefix: "app" }, { prefix: "app/{release}" }, { role: "app" }])
    await expect(verify("tool", "theirs", scope)).rejects.toMatchObject({ code: "mismatch" });
});

test("in a folder, files of one base name cannot change places", async () => {
  ws.write("swapped/linux/tool", "darwin 2.0.0");
  await expect(ws.job("verify", { files: ["swapped"], prefix: "app" })).rejects.toMatchObject({ code: "mismatch" });
  expect((await ws.job("verify", { files: ["2.0.0"], prefix: "app" })).files).toHaveLength(3);
});

test("the Action refuses a renamed file, and names its input for one", async () => {
  const step = await runAction(ws, { command: "verify", files: ws.write("renamed.tgz", "1.0.0") });
  expect(step).toMatchObject({ code: 1, errors: [expect.stringContaining("`as: app/v1.0.0/app_1.0.0.tgz`")] });
});
