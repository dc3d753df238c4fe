// What is revoked or replaced stays so, whichever job runs again.
import { expect } from "vitest";
import { served, test } from "../support/clients-of.ts";
import { keyFlags, ONLINE, site, team } from "../support/site.ts";

/** The command line of a release job. */
function job(s, name, content, ...flags) {
  const { files, prefix } = s.file(name, content);
  return ["sign", ...files, "--prefix", prefix, ...flags];
}
const nested = () => site([team("app"), team("nightly", { parent: "app", paths: ["app/n/*"] })]);

test.each([
  [["--release", "v1"], { release: "v1" }],
  [["--release", "v1"], { targets: "app/a" }],
  [[], { targets: "app/a" }],
])("a job with %j does not undo the revocation of %j, unless it restores", async (flags, revocation) => {
  const s = await site([team("app")]);
  const old = job(s, "app/a", "bad", ...flags);
  await s.ok(old);
  await s.job("revoke", revocation);
  for (const keys of [[], keyFlags("app")]) {
    const refusal = { code: "refused", message: expect.stringMatching(/revoked.*--restore/) };
    expect(await s.refused([...old, ...keys])).toMatchObject(refusal);
  }
  expect(await served(s, "app/a")).toEqual(["absent"]);
  await s.ok([...old, "--restore"]);
  expect(await served(s, "app/a")).toEqual(["bad"]);
  expect((await s.json(old)).outcome).toBe("unchanged");
});

test("an old --replace job does not put its bytes back, and names the newer release", async () => {
  const s = await site([team("app")]);
  const old = job(s, "app/latest", "one", "--release", "v1", "--replace");
  await s.ok(old);
  await s.job("sign", { ...s.file("app/latest", "two"), release: "v2", replace: true });
  expect(await s.refused(old)).toMatchObject({ code: "refused", message: expect.stringMatching(/v2.*--restore/) });
  expect(await served(s, "app/latest")).toEqual(["two"]);
  await s.ok([...old, "--restore"]);
  expect(await served(s, "app/latest")).toEqual(["one"]);
});

test("a revocation holds after hundreds of later ones, a change of bins and a rotation", async () => {
  const s = await site([team("app")]);
  const old = job(s, "app/a", "bad", "--release", "v1");
  await s.ok(old);
  await s.job("revoke", { release: "v1" });
  for (const round of ["x", "y"]) {
    const targets = Array.from({ length: 120 }, (_, at) => `app/${round}${at}`);
    for (const name of targets) s.write(`${round}/${name}`, name);
    await s.job("sign", { files: round, prefix: "." });
    await s.job("revoke", { targets });
  }
  for (const bins of [4, 2, undefined]) {
    await s.configure((config) => Object.assign(config.delegations[0], { bins }));
    await s.job("apply", { yes: true });
    await s.job("rotate", { role: "app", yes: true });
    expect((await s.refused(old)).code, `with ${bins} bins`).toBe("refused");
  }
});

test.each([
  ["app", "nightly"],
  ["nightly", "app"],
])("what role %s revoked does not come back through role %s", async (first, second) => {
  const s = await nested();
  const old = job(s, "app/n/a", "bad", "--release", "v1", ...keyFlags(...ONLINE));
  await s.ok([...old, ...keyFlags(first)]);
  await s.job("revoke", { release: "v1" });
  expect((await s.refused([...old, ...keyFlags(second)])).code).toBe("refused");
});

test.each([[["--release", "v1"]], [["app/n/a"]]])(
  "revoke %j succeeds only if no client gets the target",
  async (what) => {
    const s = await nested();
    const v1 = { ...s.file("app/n/a", "bad"), release: "v1" };
    // In the same second, the two roles' entries are equal.
    const now = new Date();
    await s.job("sign", { ...v1, keys: ["nightly", ...ONLINE] }, { now });
    await s.job("sign", { ...v1, keys: ["app", ...ONLINE] }, { now });
    expect((await s.refused(["revoke", ...what, ...keyFlags("app", ...ONLINE)])).message).toMatch(/nightly/);
    await s.ok(["revoke", ...what]);
    expect(await served(s, "app/n/a")).toEqual(["absent"]);
  },
);
