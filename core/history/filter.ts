import { pathMatcher } from "../artifacts/patterns.ts";
import { TufsealError } from "../errors.ts";
import { asPlainText } from "../metadata/actor.ts";
import type { Actor, LogEntry, LoggedTarget } from "../results.ts";
import { parseTime } from "../time.ts";

export interface Filter {
  since?: Date;
  until?: Date;
  release?: string;
  paths?: readonly string[];
  roles?: readonly string[];
  /** Any part of a job, its command or its Vault identity, or the start of a signing key's ID. */
  by?: string;
  /** Only this many, from the newest. */
  last?: number;
}

export function filterOf(
  input: Omit<Filter, "since" | "until"> & { since?: string; until?: string },
  now: Date,
): Filter {
  const [since, until] = (["since", "until"] as const).map((field) => {
    return input[field] === undefined ? undefined : parseTime(input[field], now, field);
  });
  if (since && until && since > until)
    throw new TufsealError("usage", "since (--since) is later than until (--until), so nothing could match: swap them");
  const { paths, roles, by, last } = input;
  return { since, until, paths, roles, by, last, release: input.release?.normalize("NFC") };
}

function mentions({ command, job, url, vault }: Actor, text: string): boolean {
  const words = [command, job, url, vault?.role, vault?.entity, ...Object.values(vault?.claims ?? {})];
  return words.some((word) => word?.toLowerCase().includes(text));
}

function contentOf({ role, name, hashes, executable, customDigest }: LoggedTarget): string {
  return JSON.stringify([role, name, hashes, executable, customDigest]);
}

/** A pending change is found by the job that made it and by the one that published it, each with its own time. */
export function matcherOf({ since, until, release, paths, roles, by }: Filter): (entry: LogEntry) => boolean {
  const isInWindow = (time: string | undefined): boolean =>
    !time || !((since && new Date(time) < since) || (until && new Date(time) > until));
  const text = asPlainText(by)?.toLowerCase();
  const isPath = paths?.length ? pathMatcher([...paths]) : undefined;
  return (entry) => {
    const isKey =
      text && text.length >= 8 && entry.roles.some(({ signedBy }) => signedBy.some((id) => id.startsWith(text)));
    const jobs = [
      { actor: entry.by, time: entry.time },
      ...(entry.madeBy ?? []).map((actor) => ({ actor, time: actor.time })),
    ];
    if (
      !jobs.some(
        ({ actor, time }) => isInWindow(time ?? entry.time) && (!text || isKey || (actor && mentions(actor, text))),
      )
    )
      return false;
    const sides = [entry.added, entry.removed];
    const isRole = (role: string | undefined): boolean => !roles?.length || roles.includes(role ?? "");
    if (release === undefined && !isPath) {
      const named = sides.flatMap(({ keys, delegations, targets }) => [...keys, ...delegations, ...targets]);
      return (
        !roles?.length ||
        entry.roles.some(({ role, binOf }) => isRole(role) || isRole(binOf)) ||
        named.some(({ role }) => isRole(role))
      );
    }
    const isWanted = (role: string, name: string, releases: readonly (string | undefined)[]): boolean =>
      isRole(role) && (!isPath || isPath(name)) && (release === undefined || releases.includes(release));
    return sides.some(({ targets, revocations }, at) => {
      // A later release that shares a file leaves the earlier one as it was.
      const other = new Map(sides[1 - at]?.targets.map((one) => [contentOf(one), one]));
      const changed = targets.some((target) => {
        const { role, name, releases, drafts = [] } = target;
        const same = other.get(contentOf(target));
        const own = [
          releases.filter((one) => !same?.releases.includes(one)),
          drafts.filter((one) => !same?.drafts?.includes(one)),
        ];
        return isWanted(role, name, own.flat());
      });
      return changed || revocations.some((one) => isWanted(one.role, one.name, [one.release]));
    });
  };
}
