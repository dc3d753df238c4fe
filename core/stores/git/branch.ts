import { backOff } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import type { Git } from "./command.ts";
import type { Remote } from "./remote.ts";

/** Blobs under this size come with a fetch: most metadata does, and most artifacts do not. */
export const EAGER_BYTES = 128 * 1024;

const ATTEMPTS = 5;
const FETCH = ["fetch", "--quiet", "--no-tags", "--no-recurse-submodules", "--no-write-fetch-head"];
const PUSH = ["push", "--porcelain", "--no-verify", "--no-thin", "--no-follow-tags", "--recurse-submodules=no"];
const NO_BRANCH = /couldn't find remote ref/;

/** Failures that trying again does not mend, each with its fix. */
const LASTING: [RegExp, string][] = [
  [/No space left|quota exceeded/i, "free some space"],
  [/Host key verification failed/, "give the server's host keys as `git.known_hosts`"],
  [/Permission denied \(|Load key/, "give a key that the server accepts, with no passphrase, as `git.private_key`"],
  [
    /Authentication failed|could not read (Username|Password)|error: 40[13]|HTTP 40[13]/,
    "check `git.token` and its access",
  ],
  [/error: 30\d/, "the repository has moved, and a token follows no redirect: use its new URL"],
  [/not found|does not appear to be a git repository/i, "check the URL, and that the credentials may read it"],
  [/certificate/, "give the server's CA as `http.ca_cert`"],
  [/hook declined|protected branch|checked out|rule violations/i, "allow this job to push to the branch"],
];

/** The remote branch: everything that crosses the network. */
export class Branch {
  /** Whether a blob that is not at hand has at least `EAGER_BYTES`. Not once a commit may have come without its blobs. */
  lacksOnlyLarge = true;
  private readonly ref: string;
  private fetched = false;

  constructor(
    private readonly git: Git,
    private readonly remote: Remote,
  ) {
    this.ref = `refs/heads/${remote.branch}`;
  }

  /** The newest commit, if the branch exists. The first fetch takes no history, and later ones only what is new. */
  async fetchHead(): Promise<string | undefined> {
    const depth = this.fetched ? [] : ["--depth=1"];
    const filter = `--filter=blob:limit=${EAGER_BYTES}`;
    if (!(await this.fetch([...depth, filter, "tufseal", `+${this.ref}:refs/tufseal/head`]))) return undefined;
    this.fetched = true;
    return (await this.git.run(["rev-parse", "refs/tufseal/head"])).trim();
  }

  async fetchHistory(): Promise<void> {
    this.lacksOnlyLarge = false;
    await this.fetch(["--depth=2147483647", "--filter=blob:none", "tufseal", `+${this.ref}:refs/tufseal/history`]);
  }

  async fetchBlobs(ids: readonly string[]): Promise<void> {
    // Naming the commits at hand would tell the server that their blobs are at hand too.
    const config = ["-c", "fetch.negotiationAlgorithm=noop"];
    await this.fetch(["--filter=blob:none", "--stdin", "tufseal"], config, `${ids.join("\n")}\n`);
  }

  /** Moves the branch from `parent` to `commit`, never by force. False if another writer moved it first. */
  async push(commit: string, parent: string | undefined): Promise<boolean> {
    // A git that does not know GIT_NO_LAZY_FETCH fetches the server's newest commit as it pushes.
    this.lacksOnlyLarge = false;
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

  /** False if there is no such branch. */
  private async fetch(args: string[], config: string[] = [], input?: string): Promise<boolean> {
    for (let attempt = 0; ; attempt++) {
      const { ok, complaint } = await this.git.attempt([...config, ...FETCH, ...args], input);
      if (ok || NO_BRANCH.test(complaint)) return ok;
      await this.pauseOrFail("fetch from", complaint, attempt);
    }
  }

  private async pauseOrFail(action: string, complaint: string, attempt: number): Promise<void> {
    const fix = LASTING.find(([pattern]) => pattern.test(complaint))?.[1];
    if (!fix && attempt + 1 < ATTEMPTS) return backOff(attempt, 200, 3000, this.git.signal);
    const advice = fix ?? `gave up after ${ATTEMPTS} attempts; it is safe to run the job again`;
    throw new TufsealError(
      "store",
      `cannot ${action} ${this.remote.url}#${this.remote.branch}: ${complaint} (${advice})`,
    );
  }
}
