import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import {
  hasCode,
  type Input,
  loadChecksums,
  loadFileSearch,
  mapLimited,
  parseDuration,
  pathMatcher,
  sleep,
  TufsealError,
  unlessAborted,
} from "../../core/index.ts";
import { connect, type GitHub } from "../github.ts";
import type { CommandInput } from "../inputs.ts";
import { log } from "../log.ts";
import { requireListed } from "./checksums.ts";
import { download } from "./download.ts";
import { type Asset, eventTag, Incomplete, listAssets, matching } from "./release.ts";

const DOWNLOADS_AT_ONCE = 4;
const FIRST_POLL_MS = 1000;
const LONGEST_POLL_MS = 30_000;
/** A `release` event can come before the uploads. Without a checksum list, only a pause shows that they are over. */
const QUIET_MS = 30_000;

interface Wanted {
  github: GitHub;
  tag: string;
  patterns: string[];
  input: Input<"sign">;
  temporary: string;
  /** A draft's part takes the listed assets that are there, unless it was told to wait for the rest. */
  isPart: boolean;
}

/** Downloads the release's assets, if the step asks for any, and gives `sign` the input that includes them. */
export async function withAssets<T>(
  { assets: patterns, assets_tag, assets_wait, ...input }: CommandInput<"sign">,
  token: string | undefined,
  signal: AbortSignal | undefined,
  sign: (input: Input<"sign">) => Promise<T>,
): Promise<T> {
  if (!patterns) {
    const stray = assets_tag ? "assets_tag" : assets_wait && "assets_wait";
    if (stray) throw new TufsealError("usage", `with.${stray} needs with.assets, as in \`assets: "*"\``);
    return sign(input);
  }
  const github = await connect(token);
  const tag = assets_tag ?? eventTag(github);
  const temporary = await mkdtemp(join(process.env.RUNNER_TEMP ?? tmpdir(), "tufseal-assets-"));
  try {
    const wanted = { github, tag, patterns, input, temporary, isPart: input.draft === true && !assets_wait };
    const downloading = onceComplete(() => downloadAll(wanted), parseDuration(assets_wait ?? "0s"));
    const { folder, checksums } = await unlessAborted(downloading, signal);
    const release = input.release ?? (input.release_file ? undefined : tag);
    return await sign({ ...input, files: [...(input.files ?? []), folder], release, checksums });
  } finally {
    await rm(temporary, { recursive: true, force: true, maxRetries: 3 });
  }
}

async function onceComplete<T>(attempt: () => Promise<T>, seconds: number): Promise<T> {
  const deadline = Date.now() + seconds * 1000;
  for (let pause = FIRST_POLL_MS; ; pause = Math.min(pause * 2, LONGEST_POLL_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Incomplete) || Date.now() >= deadline) throw error;
      log(`Waiting, because ${error.message}`);
      await sleep(Math.min(pause, deadline - Date.now()));
    }
  }
}

async function downloadAll(wanted: Wanted): Promise<{ folder: string; checksums: string | undefined }> {
  const { github, tag, patterns, input, temporary } = wanted;
  const all = await listAssets(github, tag);
  // A checksum list may be an asset itself. It cannot list itself, so it is signed only along with its signatures.
  const { checksums: given } = input;
  const isList = given && !existsSync(given) ? pathMatcher([given]) : () => false;
  const { isSignatureOf } = await loadChecksums();
  const choose = (assets: Asset[]) => {
    const others = assets.filter(({ name }) => !isList(name));
    const files = matching(others, patterns, tag);
    const isVouchedFor = (list: string) => files.some(({ name }) => isSignatureOf(list, name));
    return [...files, ...assets.filter(({ name }) => isList(name) && isVouchedFor(name))];
  };
  const chosen = choose(all);
  const lists = all.filter(({ name }) => isList(name));
  const checksums = given && (await checksumsFor(wanted, given, { all, chosen, lists }));

  const folder = await mkdtemp(join(temporary, "signed-"));
  log(`Downloading ${chosen.length} of the ${all.length} assets of ${tag}.`);
  await mapLimited(chosen, DOWNLOADS_AT_ONCE, (asset) => download(github, asset, folder));
  if (!checksums && github.context.eventName === "release") await sleep(restOfQuiet(all));
  if (identify(choose(await listAssets(github, tag))) === identify(chosen)) return { folder, checksums };
  await rm(folder, { recursive: true });
  const advice = "sign after the last upload, or set with.assets_wait";
  throw new Incomplete("refused", `the assets of ${tag} changed while they were read: ${advice}`);
}

/** Checks that the release is whole, and gives the value of `checksums` to sign with. */
async function checksumsFor(wanted: Wanted, given: string, assets: Record<"all" | "chosen" | "lists", Asset[]>) {
  const { github, tag, patterns, input, temporary } = wanted;
  const { listFiles } = await loadFileSearch();
  const local = async (paths: string[]) => (await listFiles(paths, { cwd: process.cwd() })).map(({ file }) => file);
  const folder = await mkdtemp(join(temporary, "lists-"));
  const downloaded = await mapLimited(assets.lists, DOWNLOADS_AT_ONCE, (asset) => download(github, asset, folder));
  const noList = (error: unknown): never => {
    if (!hasCode(error, "not-found")) throw error;
    throw new Incomplete("not-found", `the checksum list ${given} is neither a file nor an asset of ${tag}`);
  };
  const lists = downloaded.length > 0 ? downloaded : await local([given]).catch(noList);
  const files = input.files ? await local(input.files) : [];
  const [matches, excluded] = [pathMatcher(patterns), pathMatcher(input.exclude ?? [])];
  const release = {
    tag,
    assets: assets.all.map(({ name }) => name),
    signed: [...assets.chosen.map(({ name }) => name), ...files.map((file) => basename(file))],
    isWanted: (name: string) => !wanted.isPart && matches(name) && !excluded(name),
  };
  const narrowed = await mkdtemp(join(temporary, "checksums-"));
  await requireListed(lists, release, narrowed);
  return join(narrowed, lists.length > 1 ? "*" : basename(lists[0] as string));
}

function restOfQuiet(assets: Asset[]): number {
  const newest = Math.max(...assets.map(({ updated_at }) => Date.parse(updated_at) || 0));
  return Math.max(0, Math.min(QUIET_MS, newest + QUIET_MS - Date.now()));
}

/** An asset that is uploaded again gets a new ID. */
function identify(assets: Asset[]): string {
  return JSON.stringify(assets.map(({ id, name }) => `${id} ${name}`).sort());
}
