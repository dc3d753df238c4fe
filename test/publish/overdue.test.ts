import { expect, test } from "vitest";
import { project } from "../support/projects.ts";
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
