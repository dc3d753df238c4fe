// Sequences that are always played. What a seed draws changes with each new kind of step, so they are written out.
import { FIXTURES } from "./fixtures.ts";
import { IDEAL } from "./play.ts";
import { PACK } from "./projects.ts";
import type { Step } from "./step.ts";

const step = (kind: string, choices = {}): Step => ({ kind, choices, conditions: IDEAL });
const killed = (one: Step, killedAt: number): Step => ({ ...one, conditions: { ...IDEAL, killedAt } });
const parked = (one: Step): Step => ({ ...one, conditions: {} });
const version = (name: string, more = {}) =>
  step("signVersion", { version: name, bases: ["tool.txt"], reads: true, ...more });
const promote = (more = {}) => step("promote", { project: "app", at: 0, ...more });

/** Every run of the suite meets each stored repository, a registry and a clone. */
const lifeOn = (fixture: string | undefined): Step[] => [
  step("begin", { fixture, registry: true, clones: true, log: true, copies: "tough", downloads: "**" }),
  step("refresh"),
  version("2.0.1"),
  version("1.10", { bases: ["tool.txt", PACK] }),
  promote({ at: 1 }),
  version("3.0.0-rc.1"),
  promote(),
  version("1.0.0"),
  version("1.2.1", { keep: 1 }),
  step("clone"),
  step("revoke", { among: "promoted", at: 0, wholeRelease: true, everyKey: true, rollBack: true, read: "release" }),
  step("recover", { at: 1, lost: "nothing" }),
  step("clone", { damages: true, at: 0 }),
  step("gcInClone", { graceDays: 1 }),
  step("rerun", { at: 3, flags: { keep: 1, replace: true } }),
  step("witness", { role: "app", empty: true }),
  step("append", { second: "none" }),
];

export const SEQUENCES: Record<string, Step[]> = {
  ...Object.fromEntries(
    [undefined, ...Object.keys(FIXTURES)].map((fixture) => [
      `releases on ${fixture ?? "an empty store"}`,
      lifeOn(fixture),
    ]),
  ),
  "downloads are mended after a kill at each write of a promotion": [
    step("begin", { downloads: "stable/" }),
    version("1.0.0"),
    version("1.1.0"),
    ...[3, 4, 5].flatMap((killedAt) => [
      promote({ at: 1, rollBack: true }),
      { ...promote(), conditions: { ...IDEAL, killedAt } },
      step("refresh"),
    ]),
    step("switchDownloads", { to: "none" }),
    step("refresh"),
  ],
  "a team is renamed, its store moves, and its product is withdrawn": [
    step("begin", { registry: true, copies: "tough" }),
    version("1.0.0"),
    promote(),
    { ...version("1.1.0"), conditions: {} },
    killed(step("move"), 1),
    step("refresh"),
    step("rename", { role: "app" }),
    step("revokeAll", { role: "app" }),
    step("rerun", { at: 1 }),
  ],
  "a window's images, promotions and pruned releases are revoked, and a reason is corrected": [
    step("begin", { registry: true, copies: "tough" }),
    version("1.0.0"),
    promote(),
    version("1.2.1"),
    version("2.0.1", { keep: 1 }),
    promote(),
    step("revokeSince", { steps: 3, rollBack: true }),
    step("revokeSince", { steps: 4, rollBack: false }),
    step("rerun", { at: 2, flags: {} }),
  ],
  "a mirror's revocations outlive the restoring of a backup": [
    step("begin", { registry: true }),
    version("1.0.0"),
    promote(),
    step("backUp"),
    step("revoke", { among: "promoted", at: 0, wholeRelease: true, everyKey: true, read: "release" }),
    step("restoreBackup", { at: 0, hasMirror: true }),
  ],
  "the log survives a kill at each write, races, gc and a backup": [
    step("begin", { log: true }),
    ...[0, 1, 2, 3].flatMap((killedAt) => [
      version(`1.${killedAt}.0`),
      killed(step("append", { second: "none" }), killedAt),
      step("gc", { graceDays: 0 }),
      step("append", { second: killedAt % 2 ? "at once" : "overtakes" }),
    ]),
    step("backUp"),
    step("revoke", { at: 0, wholeRelease: true, everyKey: true }),
    { ...step("append", { second: "overtakes" }), conditions: { overtakenBy: version("2.0.0") } },
    step("restoreBackup", { at: 0 }),
    version("3.0.0"),
    step("append", { second: "none" }),
  ],
  "a revoked image loses its signatures although another team's file is lost": [
    step("begin", { registry: true }),
    version("1.0.0"),
    step("loseRoleFile", { at: 1 }),
    step("revoke", { at: 0, wholeRelease: true, everyKey: true }),
  ],
  "a job that publishes the emptying of a lost role removes its images' signatures": [
    step("begin", { registry: true }),
    version("1.0.0"),
    step("loseRoleFile", { at: 8 }),
    { ...step("witness", { role: "app", empty: true }), conditions: {} },
    step("approve", { at: 0, everything: true }),
  ],
  "emptying a lost role fails for its images while another team's role is forged": [
    step("begin", { registry: true }),
    version("1.0.0"),
    promote(),
    version("1.1.0"),
    step("loseRoleFile", { at: 8 }),
    step("forge", { at: 2 }),
    step("mend", { byApply: true }),
  ],
  "an image that a backup brings back is signed again": [
    step("begin", { registry: true }),
    version("1.0.0"),
    step("backUp"),
    step("revoke", { at: 0, wholeRelease: true, everyKey: true }),
    step("restoreBackup", { at: 0 }),
  ],
  "bytes that were revoked under SHA-512 are known for that, and do not come back": [
    step("listElsewhere", { role: "app" }),
    step("revoke", { at: 0, everyKey: true, read: "bytes" }),
    step("rerun", { at: 1 }),
  ],
  "identical bytes under SHA-512 keep their plain name": [
    step("begin", { copies: "plain" }),
    step("listElsewhere", { role: "docs", isSignedAtOnce: true }),
  ],
  "plain names do not stop a revocation whose channel cannot go back": [
    version("1.0.0"),
    promote(),
    version("1.1.0"),
    promote(),
    step("switchCopies", { to: "plain" }),
    step("revoke", { among: "promoted", at: 0, wholeRelease: true, everyKey: true, rollBack: true }),
  ],
  "an earlier role does not write over a later role's plain name": [
    step("begin", { copies: "plain" }),
    step("sign", { names: ["docs/a"], byLaterRole: true }),
    killed(step("sign", { names: ["docs/a"], replace: true }), 3),
  ],
  "an image that a recovery undoes loses its signature once the top role is witnessed": [
    step("begin", { registry: true }),
    version("1.0.0"),
    step("rotate", { role: "targets" }),
    version("1.1.0"),
    step("recover", { at: 2, lost: "nothing" }),
  ],
  "a monorepo's versions are ordered, promoted and pruned": [
    step("begin", { spelling: "cli/v" }),
    version("2.0.0", { bases: ["tool.txt", PACK] }),
    promote(),
    version("1.0.0"),
    version("1.1.0", { keep: 1 }),
  ],
  "a pending revocation is published before its plain name gets new bytes": [
    step("begin", { copies: "plain" }),
    step("sign", { names: ["app/a"] }),
    parked(step("revoke", { at: 0, everyKey: true })),
    parked(step("sign", { names: ["app/a"], replace: true })),
    killed(step("refresh"), 2),
  ],
  "an approval publishes a revocation, and then what reuses its plain name": [
    step("begin", { copies: "plain" }),
    step("sign", { names: ["dual/a"] }),
    parked(step("revoke", { at: 0, everyKey: true })),
    parked(step("sign", { names: ["dual/a"], replace: true })),
    step("approve", { at: 0, withEarlier: true, mustPublish: true }),
  ],
  "a change to a release that spans two bins is signed offline": [
    step("sign", { names: ["pkg/a", "pkg/b", "pkg/c", "pkg/lib/d"] }),
    parked(step("revoke", { at: 0, everyKey: true })),
    step("ceremony", { at: 0 }),
  ],
  "a killed recovery runs again in a repository with plain names": [
    step("begin", { copies: "plain" }),
    version("1.0.0"),
    step("sign", { names: ["pkg/a"] }),
    step("revoke", { at: 0, wholeRelease: true, everyKey: true }),
    killed(step("recover", { at: 1, lost: "timestamp and key" }), 2),
  ],
  "a channel's key alone does not pass for revoking a release that has lost every file": [
    step("sign", { names: ["pkg/b", "pkg/c"] }),
    step("promote", { at: 0 }),
    step("revoke", { among: "promoted", at: 1, everyKey: true }),
    step("sign", { names: ["pkg/c"], replace: true }),
    step("revoke", { at: 0, wholeRelease: true }),
  ],
  "a pending replacement stops no other job once plain names are turned on": [
    step("sign", { names: ["pkg/a"] }),
    { ...step("sign", { names: ["pkg/a"], replace: true }), conditions: {} },
    step("switchCopies", { to: "plain" }),
    step("refresh"),
  ],
  "a role that has only replaced a release's file does not pass for revoking the release": [
    step("sign", { names: ["app/nightly/a", "docs/a"], byLaterRole: true }),
    step("sign", { names: ["app/nightly/a"], replace: true }),
    step("revoke", { at: 1, wholeRelease: true }),
  ],
  "a recovery goes above one that died before it wrote its new root": [
    step("sign", { names: ["app/a"] }),
    { ...step("recover", { at: 1, lost: "timestamp and key" }), conditions: { cached: true, killedAt: 4 } },
  ],
  "a release that gets another field keeps its position": [
    step("begin", { fixture: "5c8f739" }),
    version("3.0.0-rc.1"),
    version("1.2.1"),
    step("rerun", { at: 0, flags: { replace: true } }),
  ],
  "a revocation that repeats a pending one is reported when both go stale": [
    step("sign", { names: ["docs/a"] }),
    { ...step("revoke", { at: 0, everyKey: true }), conditions: {} },
    { ...step("revoke", { at: 0, everyKey: true }), conditions: {} },
    step("rotate", { role: "docs" }),
  ],
  "the log goes on over what another tool has published": [
    step("begin", { log: true }),
    step("sign", { names: ["docs/a"] }),
    step("listElsewhere", { role: "app" }),
    step("append", { second: "none" }),
  ],
  "withdrawing a product revokes what a pending change prunes first": [
    step("sign", { names: ["pkg/a"] }),
    { ...step("signKeeping", { names: ["pkg/b"], keep: 1 }), conditions: {} },
    step("revokeAll", { role: "pkg" }),
    step("recover", { at: 1, lost: "nothing" }),
  ],
  "a job that runs again stores a further name for as long as the repository keeps that kind": [
    step("begin", { copies: "tough" }),
    version("1.0.0"),
    step("switchCopies", { to: "tough" }),
    step("loseFile", { at: 0 }),
  ],
  "a release that takes over a channel's name takes its installers away": [
    step("sign", { names: ["pkg/a"] }),
    // Whether a promotion asks for installers depends on how many jobs came before it.
    step("sign", { names: ["docs/a"] }),
    step("promote", { at: 0 }),
    // The check that ends every sequence signs over the channel's names.
  ],
  "a recovery removes the downloads of a pattern that went with the timestamp": [
    step("begin", { downloads: "**" }),
    step("sign", { names: ["pkg/a"] }),
    step("switchDownloads", { to: "none" }),
    step("recover", { at: 0, lost: "timestamp" }),
  ],
  "a target's further name under SHA-512 goes with it, although it has gained SHA-256": [
    step("begin", { copies: "tough" }),
    { ...step("listElsewhere", { role: "docs", isSignedAtOnce: true }), conditions: {} },
    step("revoke", { at: 0, everyKey: true }),
  ],
  "a killed recovery keeps the revocations that only this machine remembers": [
    step("sign", { names: ["pkg/a"] }),
    step("backUp"),
    { ...step("revoke", { at: 0, wholeRelease: true, everyKey: true }), conditions: { ...IDEAL, cached: true } },
    { ...step("restoreBackup", { at: 0 }), conditions: { cached: true, killedAt: 2 } },
  ],
  "a name that an earlier role serves is not reported as revoked": [
    step("sign", { names: ["docs/a"], byLaterRole: true }),
    step("sign", { names: ["docs/a"], replace: true }),
    step("revoke", { at: 0, wholeRelease: true, everyKey: true }),
  ],
  "pending promotions to two channels of one role are approved in either order": [
    step("begin", { reviewsPromotions: true, copies: "tough", log: true }),
    ...[0, 1].flatMap((at) => [
      step("sign", { names: ["pkg/a"], replace: true }),
      version(`1.${at}.0`),
      promote({ project: "pkg" }),
      promote(),
      step("approve", { at, mustPublish: true }),
      step("approve", { at: 0, mustPublish: true }),
    ]),
    step("append", { second: "none" }),
  ],
  "seed 7014: further names are turned on while a role does not verify": [
    {
      kind: "sign",
      choices: { names: ["app/nightly/a"], byLaterRole: true, replace: true, sameBytes: false },
      conditions: { online: true, approver: true, cached: false },
    },
    {
      kind: "sign",
      choices: { names: ["app/nightly/a"], byLaterRole: false, replace: true, sameBytes: false },
      conditions: {
        online: true,
        approver: true,
        cached: true,
        overtakenBy: {
          kind: "refresh",
          choices: { everyKey: false },
          conditions: { online: true, approver: false, cached: false },
        },
      },
    },
    {
      kind: "apply",
      choices: { edit: { rekey: "app", choice: "strand" } },
      conditions: { online: true, approver: true, cached: false },
    },
    {
      kind: "sign",
      choices: { names: ["pkg/a", "pkg/c"], byLaterRole: true, replace: true, sameBytes: false },
      conditions: { online: true, approver: false, cached: false },
    },
    { kind: "switchCopies", choices: {}, conditions: { online: true, approver: false, cached: true, killedAt: 6 } },
    { kind: "promote", choices: { at: 4 }, conditions: { online: true, approver: true, cached: false } },
    {
      kind: "mend",
      choices: { byApply: true },
      conditions: { online: true, approver: false, cached: true, killedAt: 4 },
    },
    {
      kind: "sign",
      choices: { names: ["app/nightly/a", "pkg/a", "docs/a"], byLaterRole: false, replace: true, sameBytes: false },
      conditions: { online: false, approver: false, cached: false },
    },
  ],
};
