// A job that fails once its change is live says so, or someone would rotate a key a second time.
import { mkdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { runAction } from "../support/action.ts";
import { ONLINE, Site, site, team } from "../support/site.ts";
import { signingPolicy, useVault, vaultProgram } from "../support/vault.ts";

test("a store that fails after the swap", async () => {
  const s = await site([team("app")]);
  const published = () => mkdirSync(s.path("repository/metadata/2.root.json"));
  const rotation = run("rotate", { role: "root", yes: true }, { cwd: s.dir, published });
  await expect(rotation).rejects.toThrow(/2\.root\.json.*published "Rotate role root" \(version 2\)/s);
});

test("a failure before the swap says nothing of the kind", async () => {
  const s = await site([team("app")]);
  await expect(run("rotate", { role: "none", yes: true }, { cwd: s.dir })).rejects.not.toThrow("published");
});

test("the caller's own error is passed on, after a warning", async () => {
  const s = await site([team("app")]);
  const [failure, events] = [new Error("mine"), []];
  const published = () => {
    throw failure;
  };
  const host = { cwd: s.dir, published, emit: (event) => events.push(event) };
  await expect(run("rotate", { role: "app", yes: true }, host)).rejects.toBe(failure);
  expect(events.at(-1)).toEqual({ type: "warning", message: expect.stringContaining('published "Rotate role app"') });
});

test.skipIf(process.platform !== "linux")("a result that cannot be printed", async () => {
  const s = await site([team("app")]);
  const under = ["sh", "-c", '"$@" >/dev/full', "sh"];
  const outcome = await s.run(["rotate", "app", "--yes"], { under });
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('published "Rotate role app"') });
});

describe.skipIf(!vaultProgram)("a watermark that cannot be raised", () => {
  const vault = useVault();

  test("in the command and in the Action, and refresh then raises it", async () => {
    const s = new Site(vault.env);
    await s.configure((config) => {
      config.delegations = [team("app")];
      for (const role of ONLINE) config.roles[role].keys = [`vault:${role}`];
    });
    await s.job("init", {});
    const path = "secret/data/tufseal/transit/timestamp";
    const env = {
      VAULT_TOKEN: await vault.token(`${signingPolicy(ONLINE)}\npath "${path}" { capabilities = ["read"] }`),
    };
    const said = /watermark was not raised.*tufseal refresh.*published "Rotate role app"/s;
    const command = await s.run(["rotate", "app", "--yes"], { env });
    expect(command).toMatchObject({ code: 1, stderr: expect.stringMatching(said) });
    const { state } = await s.job("refresh", {});
    expect((await vault.api("GET", path)).data.data).toMatchObject(state);
    const action = await runAction(s, { command: "rotate", role: "app" }, { env });
    expect(action).toMatchObject({ code: 1, log: expect.stringMatching(said) });
  });
});
