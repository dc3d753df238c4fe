import { resolve } from "node:path";
import { quoteNames } from "../../artifacts/names.ts";
import { foldedName } from "../../artifacts/portability.ts";
import { backOff, mapLimited } from "../../concurrency.ts";
import { parseDuration } from "../../duration.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { select } from "../../request/get-selection.ts";
import type { GetResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { isStore } from "../../stores/store.ts";
import type { Found } from "../../trust/lookup.ts";
import { openRepository } from "../../trust/open.ts";
import { checkLocalName, DownloadFolder, streamTarget } from "../../trust/save.ts";
import { toTarget } from "../../trust/target.ts";

const STDOUT = "-";

export async function get(session: Session, input: Input<"get">): Promise<GetResult> {
  const { targets = [], release, digest, latest, paths } = input;
  if (input.semver && !latest)
    throw new TufsealError("usage", "semver says which release is the latest: add latest (--latest)");
  if (digest && targets.length > 0 && !release) {
    const fix = "drop it, or name a release (--release) in place of the files";
    throw new TufsealError("usage", `digest (--digest) is the digest of a whole release, not of a file: ${fix}`);
  }
  const ways = [targets.length > 0, release || digest, latest].filter(Boolean).length;
  if (ways > 1 || (ways === 0 && !paths)) {
    throw new TufsealError("usage", "give either targets, a release (--release or --latest) or paths (--path) to get");
  }
  if (input.out === STDOUT && !session.host.output) {
    throw new TufsealError(
      "usage",
      'out is "-", but only the command has a standard output to write to: name a folder',
    );
  }
  const deadline = performance.now() + parseDuration(input.wait ?? "0s") * 1000;
  for (let attempt = 0; ; attempt++) {
    try {
      return await getOnce(session, input);
    } catch (error) {
      // A CDN may serve an older timestamp, or a remembered 404, for some minutes.
      if (!hasCode(error, "not-found", "rollback", "store") || performance.now() >= deadline) throw error;
      if (attempt === 0) session.host.emit({ type: "info", message: `Waiting up to ${input.wait}: ${error.message}` });
      await backOff(attempt, 500, Math.min(15_000, deadline - performance.now()), session.host.signal);
      const source = await session.source();
      if (isStore(source)) await source.begin();
    }
  }
}

interface Download {
  found: Found;
  /** The path below `out`. */
  name: string;
  path?: string;
}

async function getOnce(session: Session, input: Input<"get">): Promise<GetResult> {
  const { host, settings } = session;
  const repository = await openRepository(session);
  const { found, release, prefix, warnings } = await select(repository, input);
  for (const message of warnings) host.emit({ type: "warning", message });
  if (input.built_from)
    await (await import("../../provenance/built-from.ts")).requireBuiltFrom(repository, found, input.built_from);
  const all = found.map(
    (one): Download => ({ found: one, name: one.name.slice(input.strip_prefix ? prefix.length : 0) }),
  );
  const passesOver = ({ entry }: Found) => input.skip_unstored && !isStored(entry) && !settings.targets_url;
  const wanted = input.skip_download ? [] : all.filter((one) => !passesOver(one.found));

  const total = wanted.reduce((sum, one) => sum + one.found.entry.length, 0);
  let done = 0;
  const onBytes = (count: number): void => {
    done = Math.min(done + count, total);
    host.emit({ type: "progress", action: "download", done, total });
  };
  if (input.out === STDOUT) {
    await streamTarget(repository, onlyOne(wanted), async (chunks) => host.output?.(chunks), onBytes);
    for (const one of wanted) one.path = STDOUT;
  } else {
    for (const { name } of wanted) checkLocalName(name);
    const folder = new DownloadFolder(repository, resolve(host.cwd, input.out ?? "."));
    const save = async (one: Download) => {
      one.path = await folder.save(one.found, one.name, onBytes);
    };
    const { distinct, alike } = byLikeness(wanted);
    await mapLimited(distinct, settings.parallel ?? DEFAULT_PARALLEL, save);
    for (const one of alike) await save(one);
  }
  return { release, files: all.map(({ found, ...file }) => ({ target: toTarget(found), ...file })) };
}

function onlyOne(downloads: Download[]): Found {
  if (downloads[0] && downloads.length === 1) return downloads[0].found;
  const names = downloads.length > 0 ? `: ${quoteNames(downloads.map(({ found }) => found.name))}. Name one` : "";
  throw new TufsealError("usage", `standard output takes one target, and this is ${downloads.length}${names}`);
}

/** Names that this file system may take for another's are written last and in turn, so that a clash shows. */
function byLikeness(downloads: Download[]): Record<"distinct" | "alike", Download[]> {
  const distinct = new Map<string, Download>();
  const alike: Download[] = [];
  for (const one of downloads) {
    // Windows also knows a long name by a short one, such as LONGNA~1.TXT.
    if (distinct.has(foldedName(one.name)) || /~\d+(\.[^./]{0,3})?(\/|$)/.test(one.name)) alike.push(one);
    else distinct.set(foldedName(one.name), one);
  }
  return { distinct: [...distinct.values()], alike };
}
