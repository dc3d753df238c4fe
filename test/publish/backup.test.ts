// `recover` after a backup, on a machine that has seen nothing of what was lost.
import { cpSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { key, ONLINE, type Site, site, team } from "../support/site.ts";

const copy = (s: Site, from: string, to: string) => {
  rmSync(s.path(to), { recursive: true, force: true });
  cpSync(s.path(from), s.path(to), { recursive: true });
};

/** After the backup, v1 and its promotion were revoked, and v2 was revoked and restored. */
async function backedUp(later = async (_: Site) => {}) {
  const s = await site([team("app", { bins: 2 }), team("stable")], (config) =>
    Object.assign(config, { history: { key: key("history") } }),
  );
  const release = (name: string) => ({ ...s.file(`app/${name}/tool`), release: name });
  for (const name of ["v1", "v2"]) await s.job("sign", release(name));
  await s.job("promote", { release: "v1", to: "stable/app" });
  await s.job("refresh", {});
  copy(s, "repository", "backup");
  const snapshot = `${s.live("snapshot").signed.version}`;
  await later(s);
  for (const name of ["v1", "v2"]) await s.job("revoke", { release: name, reason: "Leaks" });
  await s.job("sign", { ...release("v2"), restore: true });
  await s.job("refresh", {});
  await s.job("log", { checkpoint: "saved" });
  await s.job("clone", { dest: "mirror" });
  copy(s, "backup", "repository");
  const recover = async (input = {}) => {
    const events = [];
    await s.job("recover", { snapshot, yes: true, ...input }, { events });
    return events.map(({ message }) => message).join("\n");
  };
  const expectKept = async (said: string) => {
    expect(said).toMatch(/release "v1" in role app was revoked .*Leaks.*stays revoked/);
    expect(said).not.toContain("is undone, so repeat");
    expect(await s.names()).toEqual(["app/v2/tool"]);
    await expect(s.job("sign", release("v1"))).rejects.toThrow("Leaks");
  };
  return { s, recover, expectKept };
}

test("a clone's revocations are kept, whether it is named or is a mirror in the config", async () => {
  const { s, recover, expectKept } = await backedUp();
  await expect(recover({ url: "./nowhere" })).rejects.toThrow("cannot read");
  await expectKept(await recover({ url: "./mirror" }));
  copy(s, "backup", "repository");
  await s.configure((config) => Object.assign(config, { mirrors: ["./nowhere", "./mirror"] }));
  await expectKept(await recover());
});

test("a clone gives the log its end back, so that saved checkpoints still verify", async () => {
  const { s, recover } = await backedUp();
  expect(await recover({ url: "./mirror" })).not.toContain("had lost entries");
  const { verified, log } = await s.job("log", { checkpoint: "saved" });
  expect([verified.from > 0, log.unlogged]).toEqual([true, 0]);
  expect((await s.job("status", { deep: true })).problems).toEqual([]);
});

test("a log that has outlived the metadata gives its revocations, also those of a role that was renamed", async () => {
  const { s, recover, expectKept } = await backedUp(async (one) => {
    await one.configure(({ delegations }) => Object.assign(delegations[0], { name: "tool", renamed_from: "app" }));
    await one.job("apply", { yes: true });
  });
  await s.configure(({ delegations }) => Object.assign(delegations[0], { name: "app", renamed_from: undefined }));
  copy(s, "mirror/history", "repository/history");
  await expectKept(await recover());
});

test("a saved checkpoint gives the entries that a backup was copied over, or says that they are lost", async () => {
  const { s, recover, expectKept } = await backedUp();
  cpSync(s.path("mirror/history"), s.path("repository/history"), { recursive: true, force: false });
  await expectKept(await recover({ checkpoint: "saved" }));
  copy(s, "backup", "repository");
  expect(await recover({ checkpoint: "saved" })).toMatch(
    /entries that the log has had.*any revocation in it is undone/,
  );
  await expect(recover({ checkpoint: "tufseal.yml" })).rejects.toThrow("is not a checkpoint");
});

test("a revocation that the job has no key for is named", async () => {
  const { recover } = await backedUp();
  expect(await recover({ url: "./mirror", keys: ONLINE })).toMatch(
    /release "v1" in role app .*must revoke it again at once/,
  );
});
