import { expect, test } from "vitest";
import { project } from "../support/projects.ts";
import { issue, openssl } from "../support/simulator-ca.ts";
import { daysFromNow, key, ONLINE } from "../support/site.ts";

/** What the refresh job, and then status, fail for on that day. */
async function problemsOn(s, day: number): Promise<string[][]> {
  const now = daysFromNow(day);
  return [(await s.job("refresh", { keys: ONLINE }, { now })).problems, (await s.job("status", {}, { now })).problems];
}

test("a revocation and a key's removal fail refresh and status once they have been pending for a week", async () => {
  const s = await project();
  await s.release("v1", { prefix: "qa/{release}" });
  await s.job("revoke", { release: "v1", keys: ["first"] });
  await s.configure(({ delegations }) => Object.assign(delegations[0], { keys: [key("next")] }));
  await s.job("apply", { yes: true, keys: ["targets"] });
  expect(await problemsOn(s, 6)).toEqual([[], []]);
  const both = [/role qa is a revocation.*"tufseal approve"/, /role targets removes a key/].map((line) =>
    expect.stringMatching(line),
  );
  expect(await problemsOn(s, 8)).toEqual([both, both]);
});

test("a role that was left unsigned fails refresh before it expires", async () => {
  const s = await project();
  await s.configure(({ delegations }) => Object.assign(delegations[0], { expires: "20d" }));
  await s.job("apply", { yes: true });
  await s.release("v1");
  await s.configure(({ delegations }) => Object.assign(delegations[0], { keys: [key("next")] }));
  await s.job("apply", { yes: true, strand: true });
  expect((await problemsOn(s, 17))[0]).toEqual([]);
  expect((await problemsOn(s, 19))[0]).toEqual([expect.stringContaining("role app")]);
});

test.skipIf(!openssl)("a root certificate fails refresh before it expires, and status once it has", async () => {
  const s = await project();
  const { key: pem, cert } = issue("/CN=root", { days: 100 });
  s.write("keys/certified.pem", pem + cert, 0o600);
  s.config.roles.root.keys.push("file:keys/certified.pem");
  s.write("tufseal.yml", JSON.stringify(s.config));
  await s.job("apply", { yes: true });
  s.write("root.json", s.read("repository/metadata/1.root.json"));
  const expires = [expect.stringContaining("the certificate of root key")];
  expect(await problemsOn(s, 60)).toEqual([[], []]);
  expect(await problemsOn(s, 70)).toEqual([expires, []]);
  expect(await problemsOn(s, 101)).toEqual([expires, expires]);
});
