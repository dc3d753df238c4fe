// The status in Prometheus's text format. Times are absolute, so that alerts stay right while the file ages.
import type { MirrorStatus, Proposal, StatusResult } from "../results.ts";
import { printable } from "./text.ts";

type Labels = Record<string, string>;
type Sample = [labels: Labels, value: number | undefined];
type Metric = [name: string, help: string, samples: Sample[]];

const PENDING_STATES: Proposal["state"][] = ["waiting", "ready", "stale", "invalid"];
const MIRROR_STATES: MirrorStatus["state"][] = [
  "current",
  "behind",
  "stale",
  "ahead",
  "different",
  "incomplete",
  "unreadable",
];

const seconds = (time: string | undefined) => (time === undefined ? undefined : Date.parse(time) / 1000);

/** The metrics of `status --prometheus`. A status that could not be read has only its store and time. */
export function statusMetrics(status: StatusResult | Pick<StatusResult, "store" | "checkedAt">): string {
  const read = "roles" in status ? status : undefined;
  const metrics: Metric[] = [
    ["status_success", "1 if status found no problem.", [[{}, Number(read?.problems.length === 0)]]],
    ["status_readable", "1 if the repository could be read and verified.", [[{}, Number(!!read)]]],
    ["status_checked_timestamp_seconds", "When status ran.", [[{}, seconds(status.checkedAt)]]],
    ...(read ? [...roleMetrics(read), ...mirrorMetrics(read), ...logMetrics(read)] : []),
  ];
  return metrics.flatMap((metric) => linesOf(metric, { store: status.store })).join("\n");
}

export function isStatusMetrics(start: string): boolean {
  return start.startsWith("# HELP tufseal_status_");
}

function roleMetrics({ problems, roles, pending, keyAges = [], drafts = [] }: StatusResult): Metric[] {
  const byRole = <T extends { role: string }>(rows: readonly T[], value: (row: T) => number | undefined) =>
    rows.map((row): Sample => [{ role: row.role }, value(row)]);
  const inState = (state: string): Sample => [{ state }, pending.filter((one) => one.state === state).length];
  return [
    ["status_problems", "How many problems status found.", [[{}, problems.length]]],
    ["role_expiry_timestamp_seconds", "When the role expires.", byRole(roles, ({ expires }) => seconds(expires))],
    ["role_lifetime_seconds", "How long the role lasts once it is renewed.", byRole(roles, ({ lifetime }) => lifetime)],
    ["role_version", "The role's version.", byRole(roles, ({ version }) => version)],
    ["pending_changes", "How many pending changes are in this state.", PENDING_STATES.map(inState)],
    ["drafts", "How many drafts are not published yet.", [[{}, drafts.length]]],
    [
      "key_listed_timestamp_seconds",
      "Since when the role has had its oldest key.",
      byRole(keyAges, ({ since }) => seconds(since)),
    ],
    [
      "key_due_timestamp_seconds",
      "When the role's oldest key reaches max_key_age.",
      byRole(keyAges, ({ due }) => seconds(due)),
    ],
  ];
}

function mirrorMetrics({ mirrors = [], checkedAt }: StatusResult): Metric[] {
  const byUrl = (value: (mirror: MirrorStatus) => number | undefined) =>
    mirrors.map((mirror): Sample => [{ url: mirror.url }, value(mirror)]);
  const lagOf = ({ state, behindSince }: MirrorStatus) =>
    behindSince
      ? Math.max(0, Date.parse(checkedAt) - Date.parse(behindSince)) / 1000
      : state === "current"
        ? 0
        : undefined;
  return [
    [
      "mirror_state",
      "1 for the state that the URL is in.",
      mirrors.flatMap(({ url, state }) =>
        MIRROR_STATES.map((one): Sample => [{ url, state: one }, Number(one === state)]),
      ),
    ],
    ["mirror_lag_seconds", "How long the URL has been behind the store, at least.", byUrl(lagOf)],
    [
      "mirror_expiry_timestamp_seconds",
      "When the timestamp that the URL serves expires.",
      byUrl(({ expires }) => seconds(expires)),
    ],
  ];
}

function logMetrics({
  history: { size, unlogged, oldestUnlogged } = { recent: [] },
  checkedAt,
}: StatusResult): Metric[] {
  const lag = Math.max(0, Date.parse(checkedAt) - Date.parse(oldestUnlogged ?? checkedAt)) / 1000;
  return [
    ["log_entries", "How many entries the log has.", [[{}, size]]],
    ["log_unlogged_changes", "How many changes the next refresh appends.", [[{}, unlogged]]],
    [
      "log_lag_seconds",
      "The age of the oldest change that is not logged.",
      [[{}, size === undefined ? undefined : lag]],
    ],
  ];
}

/** A role with two parents has two rows, and Prometheus refuses a series that comes twice. */
function linesOf([name, help, samples]: Metric, shared: Labels): string[] {
  const quoted = (text: string) => `"${printable(text).replace(/["\\]/g, "\\$&")}"`;
  const series = new Map<string, number>();
  for (const [labels, value] of samples) {
    const pairs = Object.entries({ ...shared, ...labels }).map(([label, text]) => `${label}=${quoted(text)}`);
    if (value !== undefined) series.set(pairs.join(","), value);
  }
  const lines = [...series].map(([labels, value]) => `tufseal_${name}{${labels}} ${value}`);
  return lines.length > 0 ? [`# HELP tufseal_${name} ${help}`, `# TYPE tufseal_${name} gauge`, ...lines] : [];
}
