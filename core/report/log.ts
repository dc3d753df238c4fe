import type { Actor, LogEntry, LoggedRelease, LogItems, LogLag, LogResult } from "../results.ts";
import { counted, firstOf, indent, paragraph, shortId } from "./text.ts";

export function describeActor({ job, url, vault }: Actor): string {
  const claims = Object.entries(vault?.claims ?? {}).map(([name, value]) => `${name}=${value}`);
  const identity = vault && [
    `Vault ${vault.method}`,
    vault.role && `role ${vault.role}`,
    vault.entity && `entity ${vault.entity}`,
    ...claims,
  ];
  return [job, url, identity?.filter(Boolean).join(" ")].filter(Boolean).join(", ");
}

/** Where an entry does not simply follow the one before it. */
export function breaksOf({ returned, gap, start, follows, claimedTime }: LogEntry): string[] {
  return [
    returned !== undefined && `the store went back to snapshot ${returned}`,
    follows && `the log ${follows.origin} had ${follows.size} entries, lost some, and was restarted`,
    gap && "changes before this one are lost, so its lists may hold the work of other jobs",
    start && "earlier changes are not known, so this lists all that the repository held",
    claimedTime && `its signer gave the time as ${claimedTime}`,
  ].filter((words) => typeof words === "string");
}

function releaseName({ release, draft, role, project }: LoggedRelease): string {
  return `${draft ? "draft" : "release"} ${release} (${[`role ${role}`, project].filter(Boolean).join(", ")})`;
}

function itemLines(mark: string, items: LogItems): string[][] {
  const lines = [
    items.releases.map(releaseName),
    items.targets.map(({ name, hashes, promotedFrom, executable, customDigest }) => {
      const details = [
        shortId(Object.values(hashes)[0] ?? ""),
        promotedFrom && `from ${promotedFrom}`,
        executable && "executable",
        customDigest && `custom fields ${shortId(customDigest)}`,
      ];
      return `target ${name} (${details.filter(Boolean).join(", ")})`;
    }),
    [
      ...new Set(
        items.revocations.map(({ cause, release, name, reason }) => {
          return `revocation of ${cause === "release" ? `release ${release}` : name}${reason ? `: ${reason}` : ""}`;
        }),
      ),
    ],
    items.delegations.map(({ role, threshold, paths = [] }) => {
      return `role ${role} (${[`threshold ${threshold}`, ...firstOf(paths, 4)].join(", ")})`;
    }),
    items.keys.map(({ role, id }) => `key ${shortId(id)} of role ${role}`),
  ];
  return lines.map((kind) => kind.map((line) => `${mark} ${line}`));
}

/** What an entry added and removed, kind by kind. A target that only joined or left a release is in neither. */
function changeLines({ added, removed }: LogEntry): string[][] {
  const [plus, minus] = [itemLines("+", added), itemLines("-", removed)];
  return plus.map((lines, kind) => {
    const both = [...(minus[kind] ?? []), ...lines];
    const all = new Set(both);
    return both.filter((line) => !all.has(`${line.startsWith("+") ? "-" : "+"}${line.slice(1)}`));
  });
}

/** An entry's changes in a few short lines, for the status page. */
export function headlinesOf(entry: LogEntry): string[] {
  const [releases = [], targets = [], ...others] = changeLines(entry);
  const lines = [...releases, ...others.flat(), ...(releases.length > 0 ? [] : targets)];
  return [...breaksOf(entry), ...firstOf(lines, 4)];
}

function entryLines(entry: LogEntry, hasLog: boolean): string[] {
  const { time, snapshot, by, madeBy = [], roles, index } = entry;
  const place = index !== undefined ? `entry ${index}` : hasLog && "not logged yet";
  const title = [
    time?.replace(/\.\d+Z$/, "Z") ?? "time unknown",
    `snapshot ${snapshot}`,
    by?.command,
    place && `(${place})`,
  ];
  const signers = roles.map(({ role, binOf, signedBy }) => `${binOf ?? role} ${signedBy.map(shortId).join(" ")}`);
  const publisher = by && describeActor(by);
  const details = [
    ...breaksOf(entry).map((words) => `! ${words}`),
    ...(publisher ? [`${madeBy.length > 0 ? "published by" : "by"} ${publisher}`] : []),
    ...madeBy.map((one) => {
      const maker = [one.command, describeActor(one), one.time].filter(Boolean).join(", ");
      return `pending change ${shortId(one.proposal)} made by ${maker}`;
    }),
    ...(signers.length > 0 ? [`signed: ${firstOf([...new Set(signers)]).join(", ")}`] : []),
    ...changeLines(entry).flatMap((lines) => firstOf(lines)),
  ];
  return [title.filter(Boolean).join("  "), ...indent(details)];
}

export function describeLag({ size = 0, unlogged = 0 }: Partial<LogLag>): string {
  const waiting = unlogged > 0 ? `, and the next refresh adds ${unlogged}` : "";
  return `The log has ${counted(size, "change")}${waiting}.`;
}

export function describeLog({ entries, endsAt, log, verified }: LogResult): string {
  const blocks = entries.map((entry) => entryLines(entry, log !== undefined));
  if (entries.length === 0 && !verified) blocks.push(["No change matches."]);
  if (endsAt) {
    const why = log ? "The log starts" : "The repository keeps no log, and what gc has left ends";
    blocks.push([
      `${why} at snapshot ${endsAt.snapshot}${endsAt.time ? ` (${endsAt.time})` : ""}. Earlier changes are not known.`,
    ]);
  }
  if (verified && log) {
    const extended = verified.from > 0 ? `, which extend the ${verified.from} of the saved checkpoint` : "";
    const ahead =
      log.unlogged > 0 ? `follows from them by ${counted(log.unlogged, "change")} not logged yet` : "is the log's";
    blocks.push([`Verified the log's ${counted(log.size, "change")}${extended}. The live state ${ahead}.`]);
  }
  return blocks.map(paragraph).join("\n\n");
}
