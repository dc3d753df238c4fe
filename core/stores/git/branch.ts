import { backOff } from "../../concurrency.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Answer, Git } from "./command.ts";
import { finalAdvice, lastingFix, REFUSES_FILTER, REFUSES_OBJECT } from "./failure.ts";
import type { Remote } from "./remote.ts";

/** Most metadata is smaller than this, and most artifacts are not. */
export const SMALL_BYTES = 128 * 1024;

const ATTEMPTS = 5;
const FETCH = ["fetch", "--quiet", "--no-tags", "--no-recurse-submodules", "--no-write-fetch-head"];
const PUSH = ["push", "--porcelain", "--no-verify", "--no-thin", "--no-follow-tags", "--recurse-submodules=no"];
const NO_BRANCH = /couldn't find remote ref/;

const ALONE = "--filter=tree:0";
const WITH_SMALL_FILES = `--filter=blob:limit=${SMALL_BYTES}`;
/** Naming the commits at hand would tell the server that all their folders and files are at hand too. */
const CLAIM_NOTHING = ["-c", "fetch.negotiationAlgorithm=noop"];

/** The remote branch: everything that crosses the network. */
export class Branch {
  private readonly ref: string;
  private fetched = false;
  private leastFilter = ALONE;
  private head: string | undefined;

  constructor(
    private readonly git: Git,
    private readonly remote: Remote,
  ) {
    this.ref = `refs/heads/${remote.branch}`;
  }

  /** Whether the branch is still at this commit. Nothing is fetched. */
  async isAt(commit: string): Promise<boolean> {
    const { output } = await this.ask(this.git, ["ls-remote", "--heads", "tufseal", this.ref]);
    this.head = commit;
    return output.split("\n").includes(`${commit}\t${this.ref}`);
  }

  /** The newest commit, if the branch exists. The first fetch takes that alone, and later ones what has changed. */
  async fetchHead(): Promise<string | undefined> {
    const from = ["tufseal", `+${this.ref}:refs/tufseal/head`];
    // Changes may come as deltas to folders that are not at hand, which git then has to fetch by itself.
    const { ok } = this.fetched
      ? await this.ask(this.git.with({ GIT_NO_LAZY_FETCH: "0" }), [...FETCH, WITH_SMALL_FILES, ...from])
      : await this.fetchLeast((filter) => [...FETCH, "--depth=1", filter, ...from]);
    if (!ok) return undefined;
    this.fetched = true;
    this.head = (await this.git.run(["rev-parse", "refs/tufseal/head"])).trim();
    return this.head;
  }

  /** Git passes over those that are at hand. */
  async fetchObjects(ids: readonly string[], withSmallFiles: boolean): Promise<void> {
    const args = (filter: string) => [...CLAIM_NOTHING, ...FETCH, filter, "--stdin", "tufseal"];
    const input = `${ids.join("\n")}\n`;
    try {
      await (withSmallFiles ? this.ask(this.git, args(WITH_SMALL_FILES), input) : this.fetchLeast(args, input));
    } catch (error) {
      if (!REFUSES_OBJECT.test(messageOf(error))) throw error;
      await this.fetchSmallFiles();
    }
  }

  /** Every folder and small file of the newest commit. With a depth, git fetches even a commit that is at hand. */
  fetchSmallFiles(): Promise<Answer> {
    const args = [...CLAIM_NOTHING, ...FETCH, "--depth=1", WITH_SMALL_FILES, "tufseal", this.head ?? this.ref];
    return this.ask(this.git, args);
  }

  async fetchHistory(): Promise<void> {
    await this.ask(this.git, [...FETCH, "--filter=blob:none", "tufseal", `+${this.ref}:refs/tufseal/head`]);
  }

  /** Moves the branch from `parent` to `commit`, never by force. False if another writer moved it first. */
  async push(commit: string, parent: string | undefined): Promise<boolean> {
    for (let attempt = 0; ; attempt++) {
      const result = await this.git.attempt([...PUSH, "tufseal", `${commit}:${this.ref}`]);
      if (result.ok) return true;
      const verdict = /^!\t.*\t(.*)$/m.exec(result.output)?.[1] ?? "";
      if (attempt === 0 && /^\[rejected\] \((fetch first|non-fast-forward)/.test(verdict)) return false;

      // A push may have landed although its reply was lost, and others may have built on it since.
      const head = await this.fetchHead();
      if (head && (await this.git.attempt(["merge-base", "--is-ancestor", commit, head])).ok) return true;
      if (head !== parent) return false;
      await this.pauseOrFail("push to", this.git.tidy(`${verdict}\n${result.complaint}`), attempt);
    }
  }

  /** A server may allow the filter on sizes, and not the one on folders. */
  private async fetchLeast(args: (filter: string) => string[], input?: string): Promise<Answer> {
    try {
      return await this.ask(this.git, args(this.leastFilter), input);
    } catch (error) {
      if (!REFUSES_FILTER.test(messageOf(error))) throw error;
      this.leastFilter = WITH_SMALL_FILES;
      return this.ask(this.git, args(this.leastFilter), input);
    }
  }

  /** Not `ok` if there is no such branch. */
  private async ask(git: Git, args: string[], input?: string): Promise<Answer> {
    for (let attempt = 0; ; attempt++) {
      const answer = await git.attempt(args, input);
      if (answer.ok || NO_BRANCH.test(answer.complaint)) return answer;
      await this.pauseOrFail("fetch from", answer.complaint, attempt);
    }
  }

  private async pauseOrFail(action: string, complaint: string, attempt: number): Promise<void> {
    const fix = lastingFix(complaint);
    if (!fix && attempt + 1 < ATTEMPTS) return backOff(attempt, 200, 3000, this.git.signal);
    const advice = fix ?? finalAdvice(complaint, ATTEMPTS);
    throw new TufsealError(
      "store",
      `cannot ${action} ${this.remote.url}#${this.remote.branch}: ${complaint} (${advice})`,
    );
  }
}
