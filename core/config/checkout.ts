import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join, relative, resolve, sep } from "node:path";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Git } from "../stores/git/command.ts";
import { checkoutAround, gitInCheckout } from "../stores/git/work-tree.ts";

/** The git commit that a config was read from. */
export interface Checkout {
  commit: string;
  /** Throws unless the commit is this one, or descends from it. */
  requireDescent(recorded: string): Promise<void>;
  /** Those of the files, and of the files in the folders, that the commit has. Throws if one differs from it. */
  committedAmong(paths: readonly string[], wanted: (file: string) => boolean): Promise<string[]>;
}

export async function openCheckout(configFile: string, host: Host): Promise<Checkout> {
  const [folder, name] = [realpathSync(dirname(configFile)), basename(configFile)];
  const unknown = (cause: string) => new TufsealError("usage", `cannot tell which commit ${name} is from: ${cause}`);
  const top = checkoutAround(folder);
  if (!top) throw unknown("it is not in a git checkout");
  const git = gitInCheckout(top, folder, host);

  const head = await git.attempt(["rev-parse", "--verify", "HEAD^{commit}"]);
  if (!head.ok) throw unknown(head.complaint);
  const commit = head.output.trim();
  const uncommitted = (file: string) =>
    new TufsealError("refused", `${file} differs from the commit ${commit}: commit it first`);
  if (!(await isAsCommitted(git, name, commit))) throw uncommitted(name);

  const committedAmong: Checkout["committedAmong"] = async (paths, wanted) => {
    const names = paths
      .map((path) => relative(dirname(configFile), path))
      .filter((path) => resolve(folder, path).startsWith(top + sep));
    if (names.length === 0) return [];
    const listing = await git.run(["--literal-pathspecs", "ls-tree", "-r", "-z", commit, "--", ...names]);
    const files = [...listing.matchAll(/blob (\w+)\t([^\0]+)/g)]
      .map(([, id, file = ""]) => ({ id, file, path: join(dirname(configFile), file) }))
      .filter(({ path }) => wanted(path));
    for (const { file, path } of files) if (!existsSync(path)) throw uncommitted(file);
    const ids = (await git.run(["hash-object", "--", ...files.map(({ file }) => file)])).split("\n");
    for (const [at, { id, file }] of files.entries())
      if (id !== ids[at] && !(await isAsCommitted(git, file, commit))) throw uncommitted(file);
    return files.map(({ path }) => path);
  };

  async function requireDescent(recorded: string): Promise<void> {
    if ((await git.attempt(["merge-base", "--is-ancestor", recorded, commit])).ok) return;
    const shallow = (await git.run(["rev-parse", "--is-shallow-repository"])).trim() === "true";
    const fix = shallow
      ? "This checkout is shallow: fetch the whole history"
      : `Apply the branch's newest commit. If its history was rewritten, name ${recorded} as \`rewritten_from\``;
    throw new TufsealError(
      "refused",
      `this config's commit, ${commit}, does not descend from ${recorded}, whose config the repository has. ` +
        `An old config could bring back a removed key. ${fix}`,
    );
  }
  return { commit, requireDescent, committedAmong };
}

/** By content: `git status` passes over a file that is marked as unchanged, and over what a link leads to. */
async function isAsCommitted(git: Git, name: string, commit: string): Promise<boolean> {
  const lookUp = ["cat-file", "--batch-check=%(objectname)", "--follow-symlinks"];
  const committed = await git.run(lookUp, `${commit}:./${name}\n`);
  const hash = (...flags: string[]) => git.run(["hash-object", ...flags, "--", name]);
  return committed === (await hash("--no-filters")) || committed === (await hash());
}
