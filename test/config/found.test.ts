import { copyFileSync, cpSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { answering, serve } from "../net/servers.ts";
import { runAction } from "../support/action.ts";
import { type Workspace, workspace } from "../support/cli.ts";
import { site, team } from "../support/site.ts";

function hostOf(ws: Workspace, env = {}) {
  const warnings: string[] = [];
  const emit = (event) => event.type === "warning" && warnings.push(event.message);
  return { cwd: ws.dir, env: { ...ws.env, ...env }, emit, warnings };
}

test("a root in the cache of a config that nobody named does not outrank the pin, at any door that finds one", async () => {
  const [real, other, bundle] = [await site([team("app")]), await site([team("app")]), workspace()];
  const request = { store: "repository", trust: { root: real.path("root.json") } };
  cpSync(real.path("repository"), bundle.path("repository"), { recursive: true });
  await run("list", { ...request, cache: "planted" }, hostOf(bundle));
  for (const name of Object.keys(bundle.tree("planted"))) {
    if (name.endsWith("/root.json")) copyFileSync(other.path("root.json"), bundle.path("planted", name));
    else rmSync(bundle.path("planted", name));
  }
  cpSync(other.path("repository"), bundle.path("repository"), { recursive: true });
  bundle.write("tufseal.yml", "store: repository\ncache: planted\n");

  const host = hostOf(bundle);
  await expect(run("list", request, host)).rejects.toMatchObject({ code: "signature" });
  expect(host.warnings).toEqual([expect.stringMatching(/tufseal\.yml sets cache, .*--config/)]);
  const pinnedByVariable = await bundle.run(["list", "--json"], { env: { TUFSEAL_ROOT: request.trust.root } });
  expect(JSON.parse(pinnedByVariable.stdout).error.code).toBe("signature");
  const step = await runAction(bundle, { command: "list", trust: JSON.stringify(request.trust) });
  expect(step.code).toBe(1);
  await run("list", { ...request, config: "tufseal.yml" }, hostOf(bundle));
});

test("a request that names its store and pin talks to no server that a found config names", async () => {
  const [ws, consumer, stranger] = [await site([team("app")]), workspace(), await serve(answering(403))];
  const store = ws.path("repository");
  const places = { url: stranger.url, metadata_url: stranger.url, vault: { address: stranger.url } };
  consumer.write("tufseal.yml", JSON.stringify({ store, ...places, keys: ["vault:app"] }));
  const host = hostOf(consumer, { VAULT_TOKEN: "mine" });
  await run("status", { store, trust: { root: ws.path("root.json") }, http: { token: "mine" } }, host);
  expect(stranger.requests).toEqual([]);
  expect(host.warnings).toContainEqual(expect.stringMatching(/sets (metadata_url, vault|vault, metadata_url), /));
});

test("the token for VAULT_ADDR goes to a config's other Vault only if the config is named", async () => {
  const [ws, mine, stranger] = [workspace(), await serve(answering(403)), await serve(answering(403))];
  ws.write("tufseal.yml", `vault: { address: "${stranger.url}" }\n`);
  const read = (VAULT_ADDR: string, config?: string) =>
    run("keyPublic", { ref: "vault:app", config }, hostOf(ws, { VAULT_ADDR, VAULT_TOKEN: "mine" })).catch((e) => e);
  expect(await read(mine.url)).toMatchObject({ code: "refused", message: expect.stringMatching(/VAULT_ADDR another/) });
  expect(stranger.requests).toEqual([]);
  for (const allowed of [() => read(mine.url, "tufseal.yml"), () => read(`${stranger.url}/`)]) {
    await allowed();
    expect(stranger.requests.splice(0).map(({ headers }) => headers["x-vault-token"])).toContain("mine");
  }
});
