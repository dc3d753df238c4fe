// A download keeps its name while its content changes, so it is written only after the swap, from the live state.
// Another job may publish meanwhile. So a job ends only on a state that was still live after its own last write.
import { quoteName, quoteNames } from "../artifacts/names.ts";
import { mapLimited } from "../concurrency.ts";
import { recordedRule } from "../downloads/rule.ts";
import {
  artifactPathOf,
  compare,
  type Differences,
  type Download,
  foldersAbove,
  hashOf,
  type Listing,
  listDownloads,
  type State,
  type Survey,
} from "../downloads/survey.ts";
import { hasCode, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { indexRank, nameOfDownload } from "../metadata/download-names.ts";
import { homeOf } from "../releases/home.ts";
import { grouped } from "../releases/removals.ts";
import { holdsBytes } from "../state/aliases.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import type { Store, StorePath } from "../stores/store.ts";
import { type Repository, readRepository, readTimestamp } from "../trust/repository.ts";
import { transferArtifact } from "./artifact-copy.ts";

const MOST_ROUNDS = 50;

/** A state, with the timestamp that makes it live. */
export type LiveState = State & { timestamp: Buffer };
type Step = () => Promise<unknown>;

export function liveStateOf(live: Repository): LiveState {
  const rule = recordedRule(live) ?? { patterns: [], former: [], html: false };
  return { overlay: new RoleOverlay(live), rule, timestamp: live.timestamp.bytes };
}

/** Makes `downloads/` what the live state says. A file that fails does not keep the others from being written. */
export class DownloadWriter {
  private readonly survey: Survey;
  private readonly failures = new Map<StorePath, string>();
  /** Folders' names that the server holds no file under. */
  private readonly refused = new Set<StorePath>();

  constructor(
    private readonly job: { store: Store; host: Host },
    { reads, ...survey }: Omit<Survey, "source" | "known">,
  ) {
    const known: Survey["known"] = new Map();
    // What this job wrote for an earlier state may have the size of what belongs there.
    this.survey = { ...survey, source: job.store, known, reads: (one) => known.has(one.path) || reads(one) };
  }

  /** Gives what could not be done, and the targets that get no download. */
  async follow(first: LiveState): Promise<{ problems: string[]; withheld: Differences["withheld"] }> {
    let state = first;
    for (let round = 0; round < MOST_ROUNDS; round++) {
      // The listing comes first, so that it holds nothing that a later state than ours has put there.
      const listing = await listDownloads(this.job.store, this.survey.folders);
      state = await this.latest(state);
      const differences = await compare(this.survey, state, listing);
      if (await this.take(this.stepsFor(differences, listing, state), state))
        return { problems: this.problems(), withheld: differences.withheld };
    }
    throw new TufsealError("conflict", "other jobs kept publishing meanwhile");
  }

  /** False if another job has published since, so that the work must be planned again. */
  private async take(steps: readonly Step[], state: LiveState): Promise<boolean> {
    for (const step of steps) {
      await step();
      if (!(await this.isLive(state))) return false;
    }
    return true;
  }

  /** Each file is there before anything that may name it, and stays until nothing does. */
  private stepsFor({ wrong, leftovers }: Differences, listing: Listing, state: LiveState): Step[] {
    const due = wrong.filter(({ path }) => !this.failures.has(path) && !this.refused.has(path));
    const [files, folders] = [
      new Set(due.map(({ path }) => `${path}/`)),
      due.flatMap(({ path }) => foldersAbove(path)),
    ];
    const needed = new Set(folders);
    const isInTheWay = (path: StorePath) => needed.has(`${path}/`) || foldersAbove(path).some((one) => files.has(one));
    const removal = (paths: StorePath[]): Step[] => {
      const left = paths.filter((path) => !this.failures.has(path));
      return left.length > 0 ? [() => this.remove(left)] : [];
    };
    const turns = [...grouped(due, (one) => turnOf(one, listing))].sort(([a], [b]) => a - b);
    const writes = turns.map(
      ([, downloads]) =>
        () =>
          this.each(downloads, (one) => this.write(one, state)),
    );
    const rest = grouped(leftovers, (path) => {
      return isInTheWay(path) ? "first" : indexRank(nameOfDownload(path)) > 0 ? "index" : "file";
    });
    const removing = (kind: "first" | "index" | "file") => removal(rest.get(kind) ?? []);
    return [...removing("first"), ...writes, ...removing("index"), ...removing("file")];
  }

  private async write({ path, target }: Download, { overlay }: LiveState): Promise<void> {
    const { store, host } = this.job;
    const from = artifactPathOf(target);
    const missing = indexRank(target.name) > 0 && this.failedIn(homeOf(target));
    if (missing) return void this.failures.set(path, `it may name ${quoteName(missing)}`);
    // Until the write is answered, the path may hold either content.
    this.survey.known.set(path, "");
    try {
      // People may be reading the path, so only bytes that have been verified go there.
      const isCopied = store.copy && (await holdsBytes(store, from, target)) && (await store.copy(from, path));
      if (!isCopied) await transferArtifact(this.job, overlay.live as Repository, target, path);
      this.survey.known.set(path, hashOf(target));
    } catch (error) {
      if (!(error instanceof TufsealError)) throw error;
      if (!path.endsWith("/") || !hasCode(error, "unsupported")) return void this.failures.set(path, error.message);
      if (this.refused.size === 0) host.emit({ type: "info", message: error.message });
      this.refused.add(path);
    }
  }

  private async remove(paths: readonly StorePath[]): Promise<void> {
    // A later state may want one of these again, and another job may put other bytes there.
    for (const path of paths) this.survey.known.set(path, "");
    await this.each(paths, (path) =>
      this.job.store.remove([path]).catch((error: unknown) => {
        if (!(error instanceof TufsealError)) throw error;
        this.failures.set(path, error.message);
      }),
    );
  }

  private failedIn(folder: string): StorePath | undefined {
    return [...this.failures.keys()].find((path) => nameOfDownload(path).startsWith(folder));
  }

  private problems(): string[] {
    const [reason] = this.failures.values();
    const paths = quoteNames([...this.failures.keys()], 50);
    return reason ? [`these downloads are not what is signed: ${paths} (${reason})`] : [];
  }

  private async isLive({ timestamp }: LiveState): Promise<boolean> {
    return (await readTimestamp(this.job.store)).bytes.equals(timestamp);
  }

  private async latest(state: LiveState): Promise<LiveState> {
    if (await this.isLive(state)) return state;
    const { store, host } = this.job;
    const root = state.overlay.root as Document<Root>;
    return liveStateOf(await readRepository(store, root, { now: host.now(), acceptExpired: true }));
  }

  private each<T>(items: readonly T[], work: (item: T) => Promise<void>): Promise<unknown> {
    return mapLimited(items, this.survey.parallel, work);
  }
}

/** New files go first, since a file that changes may be an index of an unknown kind. Deeper indexes precede those above. */
function turnOf({ path, target: { name } }: Download, listing: Listing): number {
  const rank = indexRank(name);
  if (rank === 0) return listing.has(path) ? 1 : 0;
  return 1000 * rank + (1000 - name.split("/").length);
}
