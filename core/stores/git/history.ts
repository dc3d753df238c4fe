import { Branch } from "./branch.ts";
import type { Git } from "./command.ts";
import type { Remote } from "./remote.ts";

/** The branch's whole history, without its files. It has a repository of its own, which lacks no commit or folder. */
export class History {
  private latest: { commit: string; written: Promise<Map<string, Date>> } | undefined;

  constructor(
    private readonly git: Git,
    private readonly remote: Remote,
  ) {}

  /** When each of the store's files was last written, as of this commit. */
  writeTimes(commit: string): Promise<Map<string, Date>> {
    if (this.latest?.commit !== commit) {
      const ready = this.latest?.written ?? this.git.init();
      const fetched = ready.then(() => new Branch(this.git, this.remote).fetchHistory());
      this.latest = { commit, written: fetched.then(() => writeTimes(this.git, commit, this.remote.folder || ".")) };
    }
    return this.latest.written;
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.latest?.written]);
  }
}

async function writeTimes(git: Git, head: string, folder: string): Promise<Map<string, Date>> {
  const history = await git.run(["rev-list", "--first-parent", "--reverse", "--timestamp", "--parents", head]);
  const times = new Map<string, Date>();
  const steps: string[] = [];
  let latest = 0;
  for (const [, seconds, commit = "", parent = ""] of history.matchAll(/^(\d+) (\w+)( \w+)?/gm)) {
    // Times are in whole seconds, and a commit is no older than its parent, whatever its writer's clock said.
    latest = Math.max(latest, Number(seconds) * 1000 + 999);
    times.set(commit, new Date(latest));
    steps.push(`${commit}${parent}\n`);
  }
  const diff = ["diff-tree", "--stdin", "-r", "-z", "--root", "--name-only", "--no-renames", "--diff-filter=d"];
  const written = new Map<string, Date>();
  let time = new Date(latest);
  for (const field of (await git.run([...diff, "--", folder], steps.join(""))).split("\0")) {
    if (field.includes("/")) written.set(field, time);
    else time = times.get(field) ?? time;
  }
  return written;
}
