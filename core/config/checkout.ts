import { basename, dirname } from "node:path";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { Git } from "../stores/git/command.ts";

/** The git commit that a config was read from. */
export interface Checkout {
  commit: string;
  /** Throws unless the commit is this one, or descends from it. */
  requireDescent(recorded: string): Promise<void>;
}

export async function openCheckout(configFile: string, host: Host): Promise<Checkout> {
  const inherited = Object.entries(host.env).filter(([name]) => !/^GIT_/i.test(name));
  // A job's container often runs as another user than the one who owns its checkout.
  const own = { GIT_CONFIG_COUNT: "1", GIT_CONFIG_KEY_0: "safe.directory", GIT_CONFIG_VALUE_0: "*" };
  const fixed = { GIT_NO_REPLACE_OBJECTS: "1", GIT_NO_LAZY_FETCH: "1", GIT_LITERAL_PATHSPECS: "1", LC_ALL: "C" };
  const git = new Git(dirname(configFile), { ...Object.fromEntries(inherited), ...own, ...fixed }, [], host.signal);
  const name = basename(configFile);

  const head = await git.attempt(["rev-parse", "--verify", "HEAD"]);
  if (!head.ok) throw new TufsealError("usage", `cannot tell which commit ${name} is from: ${head.complaint}`);
  const commit = head.output.trim();
  if (await git.run(["--no-optional-locks", "status", "--porcelain", "--ignored", "--", name])) {
    throw new TufsealError("refused", `${name} differs from the commit ${commit}: commit it first`);
  }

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
  return { commit, requireDescent };
}
