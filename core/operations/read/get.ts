import { dirname, join, resolve } from "node:path";
import { isUnpacked } from "../../artifacts/archive-names.ts";
import { imageReference } from "../../artifacts/images/target.ts";
import { quoteNames } from "../../artifacts/names.ts";
import { backOff, mapLimited } from "../../concurrency.ts";
import { parseDuration } from "../../duration.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { isProvenanceName } from "../../provenance/target.ts";
import { select } from "../../request/get-selection.ts";
import { ownPaths } from "../../request/own-paths.ts";
import type { GetResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { cacheFolder } from "../../stores/cache-folder.ts";
import { isStore } from "../../stores/store.ts";
import { DownloadFolder } from "../../trust/download-folder.ts";
import type { Found } from "../../trust/lookup.ts";
import { openRepository } from "../../trust/open.ts";
import { checkLocalName, downloadProgress, streamTarget } from "../../trust/save.ts";
import { toTarget } from "../../trust/target.ts";

const STDOUT = "-";

export async function get(session: Session, input: Input<"get">): Promise<GetResult> {
  const { targets = [], release, digest, latest, paths } = input;
  if ((input.semver || input.order) && !latest)
    throw new TufsealError(
      "usage",
      `${input.semver ? "semver" : "order"} says which release is the latest: add latest (--latest)`,
    );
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
  unpacked?: string[];
}

async function getOnce(session: Session, input: Input<"get">): Promise<GetResult> {
  const { host, settings } = session;
  const repository = await openRepository(session);
  const { found, prefix, staysPacked, warnings, ...about } = await select(repository, input);
  for (const message of warnings) host.emit({ type: "warning", message });
  if (input.built_from)
    await (await import("../../provenance/built-from.ts")).requireBuiltFrom(repository, found, input.built_from);
  const all = found.map(
    (one): Download => ({ found: one, name: one.name.slice(input.strip_prefix ? prefix.length : 0) }),
  );
  const passesOver = ({ entry }: Found) => input.skip_unstored && !isStored(entry) && !settings.targets_url;
  const wanted = input.skip_download ? [] : all.filter((one) => !passesOver(one.found));
  if (!input.skip_download) requireSomeFile(all, wanted);

  const onBytes = downloadProgress(
    host,
    wanted.map((one) => one.found),
  );
  if (input.out === STDOUT) {
    await streamTarget(repository, onlyOne(wanted), async (chunks) => host.output?.(chunks), onBytes);
    for (const one of wanted) one.path = STDOUT;
  } else {
    for (const { name } of wanted) checkLocalName(name);
    const archives = new Set(
      wanted.filter(({ name, found }) => input.unpack && !staysPacked.has(found.name) && isUnpacked(name)),
    );
    const [out, own] = [resolve(host.cwd, input.out ?? "."), await ownPaths(session, cacheFolder(session))];
    await DownloadFolder.fill(repository, out, own, (folder) =>
      mapLimited(wanted, settings.parallel ?? DEFAULT_PARALLEL, async (one) => {
        if (!archives.has(one)) {
          one.path = await folder.add(one.found, one.name, onBytes, host.signal);
          return;
        }
        const { addUnpacked } = await import("../../install/archives/add-unpacked.ts");
        const how = { unwrap: !!input.strip_prefix, signal: host.signal };
        one.unpacked = await addUnpacked(repository, folder, one, onBytes, how);
        one.path = dirname(join(out, one.name));
      }),
    );
  }
  return { ...about, files: all.map(({ found, ...file }) => ({ target: toTarget(found), ...file })) };
}

/** An image is in its registry, and a statement of provenance is not what anyone asked for. */
function requireSomeFile(all: Download[], wanted: Download[]): void {
  const isFile = ({ found }: Download) => !isProvenanceName(found.name) && !imageReference(toTarget(found));
  const files = all.filter(isFile).map(({ found }) => found.name);
  if (files.length === 0 || wanted.some(isFile)) return;
  throw new TufsealError(
    "refused",
    `no file can be fetched, since all were signed without an upload: ${quoteNames(files, 3)}. ` +
      "Set targets_url to where they are hosted, or ask only for the metadata (--skip-download)",
  );
}

function onlyOne(downloads: Download[]): Found {
  if (downloads[0] && downloads.length === 1) return downloads[0].found;
  const names = downloads.length > 0 ? `: ${quoteNames(downloads.map(({ found }) => found.name))}. Name one` : "";
  throw new TufsealError("usage", `standard output takes one target, and this is ${downloads.length}${names}`);
}
