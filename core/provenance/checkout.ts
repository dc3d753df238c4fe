import { existsSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Git } from "../stores/git/command.ts";
import { gitInCheckout } from "../stores/git/work-tree.ts";
import { readTextFile } from "../text-file.ts";
import { cleanRemote } from "./source-url.ts";

export interface SourceCode {
  repository?: string;
  commit?: string;
  ref?: string;
}

/** A build can write its checkout's config, so git is given only commands that start no hook, filter or helper. */
export async function readCheckout(given: string, host: Host): Promise<SourceCode> {
  const top = resolve(host.cwd, given);
  if (!existsSync(join(top, ".git")))
    throw new TufsealError("not-found", `provenance_from must be the top of a git checkout, but ${given} has no .git`);
  for (const name of ["HEAD", "config", "packed-refs", "ref"]) {
    if (existsSync(join(top, ".git", name))) host.beforeRead?.(join(top, ".git", name));
  }
  const git = gitInCheckout(top, top, host);
  const head = await git.attempt(["rev-parse", "--verify", "HEAD^{commit}"]);
  if (!head.ok) {
    const cause = /Needed a single revision/.test(head.complaint) ? "it has no commit yet" : head.complaint;
    throw new TufsealError("usage", `git cannot tell which commit the checkout ${given} is at: ${cause}`);
  }
  const commit = head.output.trim();
  const [repository, tag, [branch]] = await Promise.all([
    remoteOf(git),
    tagCheckedOut(git, top, commit),
    linesOf(git, "symbolic-ref", "--quiet", "HEAD"),
  ]);
  return { repository: cleanRemote(repository), commit, ref: tag ?? branch };
}

/** Concourse's git resource writes the tag that it checked out to `.git/ref`, or else the commit. */
async function tagCheckedOut(git: Git, top: string, commit: string): Promise<string | undefined> {
  const file = join(top, ".git", "ref");
  if (!existsSync(file) || !statSync(file).isFile()) return undefined;
  const tag = `refs/tags/${(await readTextFile(file, "the git resource's file")).trim()}`;
  const tags = await linesOf(git, "for-each-ref", "--format=%(refname)", `--points-at=${commit}`, "refs/tags");
  return tags.includes(tag) ? tag : undefined;
}

/** The URL of `origin`, or of the only remote. */
async function remoteOf(git: Git): Promise<string> {
  const names = await linesOf(git, "remote");
  const [name = "origin"] = names.length === 1 ? names : [];
  const [written = ""] = await linesOf(git, "config", "--get-all", `remote.${name}.url`);
  // A short form such as `gh:org/app` needs `insteadOf`. Applied to a whole URL, that would name the runner's mirror.
  if (!/^[\w-]+:(?!\/\/)/.test(written)) return written;
  return (await linesOf(git, "remote", "get-url", "--", name))[0] ?? written;
}

async function linesOf(git: Git, ...args: string[]): Promise<string[]> {
  return (await git.attempt(args)).output.match(/.+/g) ?? [];
}
