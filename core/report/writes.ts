import type * as results from "../results.ts";
import { differenceLines, proposalLines } from "./changes.ts";
import { columns, counted, firstOf, formatBytes, indent, paragraph, section } from "./text.ts";

type Write = Pick<results.WriteResult, "outcome" | "dryRun" | "roles" | "pending" | "pin">;

/** Bins are named by their role and a number in hex. Fewer such names than this are listed one by one. */
const FOLDED_FROM = 4;

/** The published versions on one line, with each role's bins as one item. */
export function roleVersions(roles: Write["roles"]): string {
  const groups = new Map<string, string[]>();
  for (const { role, version } of roles) {
    const pattern = role.replace(/-[0-9a-f]+$/, "-*");
    const group = groups.get(pattern) ?? [];
    group.push(`${role} v${version}`);
    groups.set(pattern, group);
  }
  const items = [...groups].flatMap(([pattern, group]) => {
    return group.length < FOLDED_FROM ? group : `${pattern} (${group.length} roles)`;
  });
  return firstOf(items).join(", ");
}

function writeLines({ outcome, dryRun, roles, pending, pin }: Write): string[] {
  const parked = outcome === "parked" ? ["The change would be pending, to wait for other keys."] : [];
  if (dryRun) return [...parked, "This was a dry run: nothing changed."];
  return [
    ...(outcome === "unchanged" ? ["Nothing changed."] : []),
    ...(roles.length > 0 ? [`Published ${roleVersions(roles)}.`] : []),
    ...(pin ? ["Root's keys have changed, and an older pin still trusts the old ones.", ...pinLines(pin)] : []),
    ...(pin?.file ? ['Commit that file, and run "tufseal generate" if you have generated pipelines.'] : []),
    ...(pin ? ['Give consumers the new pin, or have them run "tufseal pin".'] : []),
    ...section(
      "Pending, not yet published:",
      pending.flatMap((proposal) => proposalLines({ ...proposal, changes: [] })),
    ),
  ];
}

function pinLines({ from, version, rootSha256, file }: results.PinResult): string[] {
  const state = file
    ? `Moved ${file} from root v${from} to v${version}.`
    : from === version
      ? `The pin is at the newest root, v${version}.`
      : `The pin is at root v${from}. To move it to v${version}, pin this hash in its place.`;
  return [state, `Root SHA-256: ${rootSha256}`];
}

export function describePin(pin: results.PinResult): string {
  return paragraph(pinLines(pin));
}

export function describeWrite(write: Write): string {
  return paragraph(writeLines(write));
}

export function describeInit(result: results.InitResult): string {
  return paragraph([
    ...section("Created:", result.created),
    ...section("Found, and used as they are:", result.found),
    ...writeLines(result),
    `Repository: ${result.store}`,
    ...(result.rootSha256 ? [`Root SHA-256: ${result.rootSha256}`] : []),
    ...(result.outcome === "published" ? [nextSteps(result)] : []),
  ]);
}

function nextSteps({ created, found }: results.InitResult): string {
  const backUp = [...created, ...found].some((name) => name.startsWith("vault:"))
    ? " Back up the key files. If one is the root's, keep it offline."
    : " Back up the keys, and keep the root's offline.";
  const keys = created.some((name) => name.startsWith("file:")) ? backUp : "";
  return `Commit the config and the pinned root, which consumers need too.${keys}`;
}

export function describeSign(result: results.SignResult): string {
  const verb = result.outcome === "unchanged" ? "Already signed" : result.dryRun ? "Would sign" : "Signed";
  const release = result.release ? ` as ${result.draft ? "a draft of " : ""}release ${result.release}` : "";
  return paragraph([
    `${verb} ${counted(result.targets.length, "target")}${release}:`,
    ...targetLines(result),
    ...replacedLines(result),
    ...retiredLines(result),
    ...writeLines(result),
    ...(result.draft && !result.dryRun ? ['Watchers will see the release after "tufseal publish".'] : []),
  ]);
}

export function describePublish(result: results.SignResult): string {
  const verb = verbFor(result, { done: "Released", would: "Would release", waits: "To be released once approved:" });
  const title = `${verb} ${result.release}, with ${counted(result.targets.length, "target")}:`;
  return paragraph([title, ...targetLines(result), ...retiredLines(result), ...writeLines(result)]);
}

export function describePromote(result: results.PromoteResult): string {
  const verb = verbFor(result, { done: "Promoted", would: "Would promote", waits: "To be promoted once approved:" });
  return paragraph([
    `${verb} release ${result.release} to ${result.to}:`,
    ...targetLines(result),
    ...section("Not in this release, and so removed:", firstOf(result.removed)),
    ...writeLines(result),
  ]);
}

function verbFor({ outcome, dryRun }: results.WriteResult, verbs: Record<"done" | "would" | "waits", string>): string {
  if (outcome === "unchanged") return `Already ${verbs.done.toLowerCase()}`;
  return dryRun ? verbs.would : outcome === "parked" ? verbs.waits : verbs.done;
}

function targetLines({ targets, dryRun }: Pick<results.SignResult, "targets" | "dryRun">): string[] {
  const rows = targets.map(({ name, length, role, executable }) => {
    return [name, formatBytes(length), `role ${role}`, executable ? "executable" : ""];
  });
  return indent(dryRun ? columns(rows) : firstOf(columns(rows)));
}

function replacedLines({ replaced = [], dryRun, outcome }: results.SignResult): string[] {
  const title = dryRun ? "Would replace:" : outcome === "parked" ? "To be replaced with it:" : "Replaced:";
  const rows = replaced.map(({ name, releases }) => [
    name,
    releases.length > 0 ? `of release ${releases.join(", ")}` : "",
  ]);
  return section(title, columns(rows));
}

function retiredLines({ retired = [], dryRun, outcome }: results.SignResult): string[] {
  const title = dryRun ? "Would prune:" : outcome === "parked" ? "To be pruned with it:" : "Pruned:";
  return section(title, dryRun ? retired : firstOf(retired));
}

export function describeRevoke(result: results.RevokeResult): string {
  const {
    revoked,
    stillServed = [],
    emptied = [],
    rolledBack = [],
    notUndone = [],
    doubts = [],
    corrected,
    dryRun,
    outcome,
  } = result;
  const title = dryRun ? "Would revoke:" : outcome === "parked" ? "To be revoked once published:" : "Revoked:";
  const isAhead = dryRun || outcome === "parked";
  const served = columns(
    stillServed.map(({ name, releases, role }) => [
      name,
      role ? `in role ${role}` : `in release ${releases.join(", ")}`,
    ]),
  );
  const isOnlyRecorded =
    outcome !== "unchanged" && !corrected && revoked.length + served.length + rolledBack.length === 0;
  return paragraph([
    ...section(title, dryRun ? revoked : firstOf(revoked)),
    ...section("Still served, unless you revoke them by name:", dryRun ? served : firstOf(served)),
    ...(isOnlyRecorded ? ["None of the release's files is listed, so the revocation is only recorded."] : []),
    ...rolledBack.map(
      ({ channel, release }) => `Channel ${channel} ${isAhead ? "would return" : "returns"} to release ${release}.`,
    ),
    ...emptied.map(
      (channel) => `Channel ${channel} ${isAhead ? "would be" : "is"} empty until you promote a release to it.`,
    ),
    ...(corrected ? [`What was revoked before ${isAhead ? "would get" : "has"} the new reason.`] : []),
    ...section(
      "Not undone:",
      notUndone.map(({ role, message }) => `role ${role}: ${message}`),
    ),
    ...section("Not proved:", doubts),
    ...writeLines(result),
  ]);
}

export function describeApply(result: results.ApplyResult): string {
  return paragraph([...section("Changes:", differenceLines(result.changes)), ...writeLines(result)]);
}

/** For a job that applies the config unattended, where a green run would pass for a published change. */
export function parkedConfigWarning({ changes }: results.ApplyResult): string {
  const losesOnlineKey = changes.some(({ role, action, subject }) => {
    return (role === "snapshot" || role === "timestamp") && action === "remove" && subject === "key";
  });
  const expiry =
    "Until then only the old snapshot and timestamp keys can renew the repository, and it expires without them: " +
    "approve now, or keep them for generated jobs in pipelines.outgoing_keys.";
  return paragraph([
    'The config is NOT published. Clients trust the old keys and roles until key holders run "tufseal approve".',
    ...(losesOnlineKey ? [expiry] : []),
  ]);
}

export function describeApprove({ outcome, digests, file, ...write }: results.ApproveResult): string {
  const named = digests.map((digest) => `Digest: ${digest}`);
  if (outcome === "unchanged" && digests.length === 0) return "Nothing is waiting for a signature.";
  if (outcome === "exported") {
    return paragraph([
      `Exported to ${file}. Sign it with \`tufseal approve --file\`, then \`tufseal accept\` it.`,
      ...named,
    ]);
  }
  if (outcome === "signed") {
    return paragraph([`Signed ${file}. Take it to the next signer, or to \`tufseal accept\`.`, ...named]);
  }
  return paragraph([...(outcome === "parked" ? [] : named), ...writeLines({ ...write, outcome })]);
}

export function describeRefresh(result: results.RefreshResult): string {
  const logged = result.logged ? [`Logged ${counted(result.logged, "change")}.`] : [];
  return paragraph([...section("Countersigned:", result.countersigned), ...writeLines(result), ...logged]);
}

export function describeGc({ dryRun, removed, bytes }: results.GcResult): string {
  if (removed.length === 0) return "Nothing to remove.";
  const title = `${dryRun ? "Would remove" : "Removed"} ${counted(removed.length, "file")}, ${formatBytes(bytes)}:`;
  return paragraph(section(title, dryRun ? removed : firstOf(removed)));
}

export function describeClone({ dest, movedFrom, state, sent, bytes, unstored, paths }: results.CloneResult): string {
  const work = sent === 0 ? "Nothing to send" : `Sent ${counted(sent, "file")}, ${formatBytes(bytes)}`;
  const elsewhere = unstored > 0 ? [`Hosted elsewhere, and not copied: ${counted(unstored, "target")}.`] : [];
  const next = `Set the store to the new one in the config, and run "tufseal generate" if you have generated pipelines.`;
  const moved = movedFrom ? [`The repository has moved, and ${movedFrom} refuses every write.`, next] : [];
  const partial = paths ? [`It holds the files of ${paths.join(", ")} only.`] : [];
  return paragraph([`${work}: ${dest} is at timestamp v${state.version}.`, ...partial, ...elsewhere, ...moved]);
}

export function describeImport({ outcome, delegations, targets, notes }: results.ImportResult): string {
  const roles = delegations.map(({ name, keys, paths }) => [name, paths.join(", "), keys.join(", ")]);
  const rows = targets.map(({ name, role, stored }) => [name, `role ${role}`, stored ? "" : "not stored"]);
  const ending = {
    planned: "This was a dry run: nothing changed.",
    published: "Published.",
    parked:
      'The new roles wait for signatures ("tufseal pending"). Once they are published, import again for the tags.',
    unchanged: "Nothing changed.",
  };
  return paragraph([
    ...section("New delegations in the config:", columns(roles)),
    ...section(`${counted(rows.length, "target")}:`, firstOf(columns(rows))),
    ...section("Notes:", notes),
    ending[outcome],
  ]);
}

export function describeImportTuf({ store, created, copies, roles, notes }: results.ImportTufResult): string {
  const keys = roles.map(({ role, threshold, keys, atHand }) => {
    return `${role}: needs ${threshold} of ${keys}; at hand: ${atHand.join(", ") || "none"}`;
  });
  return paragraph([
    ...section(`Keys of ${store}:`, keys),
    ...(copies.length > 0 ? [`Its clients also ask for these names, which are kept up: ${copies.join(", ")}.`] : []),
    ...section("In the way:", notes),
    ...section("Wrote:", created),
    ...(created.length > 0 ? ['Check each role\'s "expires", which is a guess, and then run "tufseal plan".'] : []),
  ]);
}
