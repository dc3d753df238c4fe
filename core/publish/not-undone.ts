// What a window's changes did beside signing. Undoing it takes a decision, a file or a key that `revoke` does not have.
import { quoteName, quoteNames } from "../artifacts/names.ts";
import type { SignedWithin, Signing } from "../history/signed-within.ts";
import type { Window } from "../history/window.ts";
import { canonical, sameJson } from "../metadata/canonical.ts";
import { shortId } from "../metadata/signatures.ts";
import { promotionOf, releasesAndDrafts } from "../metadata/target-fields.ts";
import { describeProposals } from "../pending/describe.ts";
import { readRelatedQueues } from "../pending/read.ts";
import { isValid, review } from "../pending/review.ts";
import { grouped, isOfBytes, isRevocation } from "../releases/removals.ts";
import type { Remembered } from "../releases/revocation.ts";
import type { Removal } from "../releases/stored.ts";
import type { LogEntry, LoggedTarget, NotUndone } from "../results.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";

interface Facts {
  window: Window;
  signed: SignedWithin;
  listed: readonly Found[];
  records: readonly Remembered[];
  /** The promotions of older releases. */
  promoted: readonly Signing[];
  /** The releases that lose a file and keep others. */
  shared: readonly { release: string; role: string; channel?: string }[];
  isAboutSigned(removal: Removal): boolean;
}

/** Only what still stands is named, so that the list shrinks as it is dealt with. */
export function notUndone(facts: Facts): NotUndone[] {
  const all = [
    ...lostTargets(facts),
    ...alteredTargets(facts),
    ...revocations(facts),
    ...promotions(facts),
    ...facts.shared.map(({ release, role, channel }): NotUndone => {
      const fix = channel ? `promote a release to ${channel} again` : "sign it under a new name";
      const message = `release ${quoteName(release)} was given a file, and is incomplete without it: ${fix}`;
      return { kind: "replaced", role, message };
    }),
    ...trustChanges(facts.window),
  ];
  return [...new Map(all.map((one) => [`${one.role}\n${one.message}`, one])).values()];
}

/** Nothing proves when a pending change was made, so each that could be published is named. */
export async function pendingChanges(live: Repository): Promise<NotUndone[]> {
  const reviewed = await review(new RoleOverlay(live), await readRelatedQueues(live), live.trusted.policy.now);
  return describeProposals(reviewed.filter(isValid), undefined).map(({ role, digest, releases }) => {
    const what = `a pending change${releases.length > 0 ? ` has release ${quoteNames(releases)}, and` : ""} could still be published`;
    return {
      kind: "pending",
      role,
      message: `${what}: unless it is yours, run "tufseal reject --expect ${digest.slice(0, 16)}"`,
    };
  });
}

/** The older targets that are gone, or are not as they were, although nothing revoked them. */
function lostTargets({ window, signed, listed, records }: Facts): NotUndone[] {
  const live = grouped(listed, ({ name }) => name);
  const revoked = grouped(
    records.filter(({ removal }) => isRevocation(removal)),
    ({ removal }) => removal.key,
  );
  const lost = window.entries.flatMap(({ entry, takes }) => {
    const added = new Map(entry.added.targets.map((one) => [one.name, one]));
    return entry.removed.targets.flatMap((target) => {
      const { name, role, hashes, promotedFrom } = target;
      const current = live.get(name)?.find((one) => sameJson(one.entry.hashes, hashes))?.entry;
      const isLeft = (release: string | undefined): boolean =>
        !signed.find(target, release) &&
        !(current && (!release || releasesAndDrafts(current).some((one) => one.name === release))) &&
        !revoked.get(name)?.some(({ removal }) => removal.release === release && isOfBytes(removal, target.hashes)) &&
        // Format 1 recorded only the release's name.
        !revoked.get("/")?.some(({ step, removal }) => removal.release === release && ownerOf(step) === role);
      const next = added.get(name);
      const kind = next && !sameJson(next.hashes, hashes) ? ("replaced" as const) : ("removed" as const);
      const releases = takes(role) && !promotedFrom ? releasesOf(target).filter(isLeft) : [];
      return releases.map((release) => ({ kind, role, name, release }));
    });
  });
  return [...grouped(lost, ({ kind, role, release }) => `${kind}\n${role}\n${release}`).values()].map((own) => {
    const [{ kind, role, release }] = own as [(typeof own)[number]];
    const what = `${quoteNames(own.map(({ name }) => name))}${release ? ` of release ${quoteName(release)}` : ""}`;
    return { kind, role, message: `${what} was ${kind}: sign it again with --restore` };
  });
}

/** The older targets that have their bytes still, and other custom fields or another mode than before the window. */
function alteredTargets({ window, signed, listed }: Facts): NotUndone[] {
  const idOf = ({ name, hashes }: Pick<LoggedTarget, "name" | "hashes">) => canonical([name, hashes]);
  const differences = (a: LoggedTarget, b: LoggedTarget): string[] => [
    ...(a.customDigest === b.customDigest ? [] : ["other custom fields"]),
    ...(a.executable === b.executable ? [] : ["another file mode"]),
  ];
  const [original, altered] = [new Map<string, LoggedTarget>(), new Map<string, LoggedTarget>()];
  for (const { entry, takes } of window.entries) {
    for (const one of entry.removed.targets) if (!altered.has(idOf(one))) original.set(idOf(one), one);
    for (const one of entry.added.targets) {
      const before = original.get(idOf(one));
      if (!before || differences(before, one).length === 0) altered.delete(idOf(one));
      else if (takes(one.role) || altered.has(idOf(one))) altered.set(idOf(one), one);
    }
  }
  const names = new Set([...altered.values()].map(({ name }) => name));
  return listed.flatMap(({ name, entry, step }): NotUndone[] => {
    const id = names.has(name) ? idOf({ name, hashes: entry.hashes }) : "";
    const [before, after] = [original.get(id), altered.get(id)];
    if (!before || !after || releasesOf(after).every((release) => signed.find(after, release))) return [];
    // A channel's copy has whatever the release that it holds has.
    if (after.promotedFrom && !sameJson(before.releases, after.releases)) return [];
    const message = `${quoteName(name)} was given ${differences(before, after).join(" and ")}: revoke it, and sign it again with --restore`;
    return [{ kind: "replaced", role: ownerOf(step), message }];
  });
}

function releasesOf({ releases, drafts = [] }: LoggedTarget): (string | undefined)[] {
  return releases.length + drafts.length > 0 ? [...releases, ...drafts] : [undefined];
}

function revocations({ window, records, isAboutSigned, signed }: Facts): NotUndone[] {
  type Logged = LogEntry["added"]["revocations"][number];
  const idOf = ({ name, cause, release, sha256, at }: Omit<Logged, "role">) =>
    JSON.stringify([name, cause, release, sha256, at]);
  const standing = new Map(
    records.map(({ removal }) => [
      idOf({ ...removal, name: removal.key, cause: removal.cause as Logged["cause"] }),
      removal.reason,
    ]),
  );
  const madeSince = new Set(window.entries.flatMap(({ entry }) => entry.added.revocations.map(idOf)));
  const ownReleases = new Set(signed.all.map(({ release }) => release));
  return window.entries.flatMap(({ entry: { added, removed }, takes }) => {
    // A correction of the reason is in both lists.
    const [before, after] = [removed, added].map(({ revocations: all }) => new Set(all.map(idOf))) as [
      Set<string>,
      Set<string>,
    ];
    const copies = new Set(removed.targets.flatMap(({ promotedFrom, releases }) => (promotedFrom ? releases : [])));
    const isOlder = (one: Logged): boolean =>
      takes(one.role) &&
      !isAboutSigned({ ...one, key: one.name }) &&
      !(ownReleases.has(one.release) && copies.has(one.release ?? ""));
    const subjectOf = ({ cause, release = "", name }: Logged) =>
      cause === "release" ? `release ${quoteName(release)}` : quoteName(name);
    const made = added.revocations.filter((one) => isOlder(one) && !before.has(idOf(one)) && standing.has(idOf(one)));
    const lifted = removed.revocations.filter(
      (one) => isOlder(one) && !after.has(idOf(one)) && !standing.has(idOf(one)),
    );
    const reasons = new Map(removed.revocations.map((one) => [idOf(one), one.reason]));
    const reworded = added.revocations.filter((one) => {
      const isTheirs = reasons.get(idOf(one)) !== one.reason && standing.get(idOf(one)) === one.reason;
      return isOlder(one) && before.has(idOf(one)) && standing.has(idOf(one)) && isTheirs;
    });
    return [
      ...reworded.map((one): NotUndone => {
        const message = `the reason for revoking ${subjectOf(one)} was changed to ${quoteName(one.reason ?? "")}: if that is wrong, revoke it again with --reason`;
        return { kind: "revoked", role: one.role, message };
      }),
      ...made.map((one): NotUndone => {
        return {
          kind: "revoked",
          role: one.role,
          message: `${subjectOf(one)} was revoked: if it is good, sign it again with --restore`,
        };
      }),
      ...lifted.flatMap((one): NotUndone[] => {
        const message = `the revocation of ${subjectOf(one)} was dropped, so an old job can sign it again`;
        return madeSince.has(idOf(one)) ? [] : [{ kind: "removed", role: one.role, message }];
      }),
    ];
  });
}

function promotions({ promoted, listed }: Facts): NotUndone[] {
  const live = grouped(listed, ({ name }) => name);
  return promoted.flatMap(({ target, release = "" }): NotUndone[] => {
    const copy = live
      .get(target.name)
      ?.find(({ entry }) => releasesAndDrafts(entry).some(({ name }) => name === release));
    const { to, previous } = (copy && promotionOf(copy.entry)) ?? {};
    if (!copy || !to) return [];
    const before = previous ? `, in place of ${quoteName(previous.name)}` : "";
    const message = `release ${quoteName(release)} was promoted to ${to}${before}: promote the right one, with --roll-back if it is older`;
    return [{ kind: "promoted", role: ownerOf(copy.step), message }];
  });
}

function trustChanges({ entries }: Window): NotUndone[] {
  const changes = new Map<string, NotUndone>();
  for (const { entry, takes, coversLost } of entries) {
    if (entry.snapshot === 1 || (coversLost && !entry.gap)) continue;
    for (const [verb, undoes] of [
      ["removed", "added"],
      ["added", "removed"],
    ] as const) {
      const { keys, delegations } = entry[verb];
      const items = [
        ...keys.map((one) => ({ ...one, what: `key ${shortId(one.id)} of role ${one.role}` })),
        ...delegations.map((one) => {
          const paths = one.paths ? ` for ${quoteNames(one.paths)}` : "";
          return { ...one, what: `the delegation to role ${one.role}${paths}, with threshold ${one.threshold},` };
        }),
      ];
      for (const { what, parent } of items) {
        if (changes.delete(`${what} ${undoes}`) || !takes(parent)) continue;
        const message = `${what} was ${verb}: compare with the config by "tufseal plan"`;
        changes.set(`${what} ${verb}`, { kind: "delegated", role: parent, message });
      }
    }
  }
  return [...changes.values()];
}
