// When the downloads are written. What fails here leaves the change published, and fails the job at its end.

import { quoteNames } from "../artifacts/names.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { CheckedDownloads } from "../downloads/checked.ts";
import { recordedRule } from "../downloads/rule.ts";
import type { Survey } from "../downloads/survey.ts";
import { TufsealError } from "../errors.ts";
import type { CheckedChange } from "../gate/check.ts";
import { sameJson } from "../metadata/canonical.ts";
import type { DownloadRule } from "../metadata/extension.ts";
import { homeOf } from "../releases/home.ts";
import { matcherOf } from "../releases/members.ts";
import { grouped } from "../releases/removals.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { finish, type Publisher } from "../state/job.ts";
import { isDenial } from "../stores/store.ts";
import { clonedPaths } from "../trust/partial-clone.ts";
import type { Repository } from "../trust/repository.ts";
import { DownloadWriter, type LiveState, liveStateOf } from "./download-writer.ts";

const UP_TO_DATE = "Bring the downloads up to date";

type Job = Pick<Publisher, "session" | "store" | "host">;
type Scope = Pick<Survey, "folders" | "names" | "reads" | "checked" | "isHeld">;

/** After a swap. A release looks only at its own folders, and reads only the downloads that it changes. */
export async function followChange(
  job: Job,
  { after, effect, online }: CheckedChange,
  rule: DownloadRule,
  timestamp: Buffer,
) {
  const state = { overlay: after, rule, timestamp };
  const isCovered = pathMatcher([...rule.patterns, ...rule.former]);
  const changed = effect.targets.filter(({ name }) => isCovered(name));
  const names = changed.map(({ name }) => name);
  // The effect cannot name what a lost role, or a state after the recovered one, had listed.
  const isUnknown = online.stamp?.recovered || effect.adopted.length + effect.abandoned.length > 0;
  if (isUnknown || !sameJson(rule, recordedRule(after.live))) return followAll(job, state, { names });
  const folders = changed.flatMap((one) => [one.before, one.after].flatMap((side) => (side ? homeOf(side) : [])));
  const own = new Set(names);
  if (own.size > 0) await follow(job, state, { folders, names, reads: ({ target }) => own.has(target.name) });
}

/** For upkeep, and for a job that changes nothing: it may be the retry of one that died after its swap. */
export async function mendDownloads(publisher: Publisher, live: Repository, deep = false): Promise<void> {
  if (!recordedRule(live)) return;
  await followAll(publisher, liveStateOf(live), { deep });
  await finish(publisher, UP_TO_DATE);
}

/** Once a clone has moved. The original may have forgotten the rule that the clone `had`. False if another writer came first. */
export async function followClone(job: Job, repository: Repository, had: DownloadRule | undefined, deep: boolean) {
  if (!recordedRule(repository) && !had) return true;
  await job.store.begin();
  const paths = await clonedPaths({ source: job.store, timestamp: repository.timestamp });
  const state = liveStateOf(repository);
  const former = [...state.rule.former, ...(had ? [...had.patterns, ...had.former] : [])];
  await followAll(job, { ...state, rule: { ...state.rule, former } }, { deep, isHeld: matcherOf({ paths }) });
  return job.store.commit(UP_TO_DATE);
}

/** With `deep`, every download is read, whatever was recorded of it. */
async function followAll(job: Job, state: LiveState, more: Pick<Scope, "names" | "isHeld"> & { deep?: boolean }) {
  const { deep, ...scope } = more;
  const checked = await CheckedDownloads.read(job.store, deep);
  await follow(job, state, { ...scope, checked, reads: () => true });
  await checked.save(job.store);
}

async function follow(job: Job, state: LiveState, scope: Scope): Promise<void> {
  const { session, host } = job;
  const fix = `Once that is mended, run this job again, or "tufseal refresh"`;
  try {
    const writer = new DownloadWriter(job, { ...scope, parallel: session.settings.parallel ?? DEFAULT_PARALLEL });
    const { problems, withheld } = await writer.follow(state);
    for (const problem of problems) session.problems.add(`${problem}. ${fix}`);
    // A job that changes nothing does not repeat what was said when the name was published.
    const own = [...withheld.keys()].filter((name) => (scope.folders ? scope.names?.includes(name) : scope.names));
    for (const [why, names] of grouped(own, (name) => withheld.get(name)))
      host.emit({ type: "warning", message: `there is no download of ${quoteNames(names)}: ${why}` });
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    // Once downloads are turned off, a job may lose its right to look there.
    if (state.rule.patterns.length === 0 && !scope.names && isDenial(error)) return;
    session.problems.add(`downloads/ may not hold what is signed: ${error.message}. ${fix}`);
  }
}
