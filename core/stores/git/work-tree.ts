import { lstatSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Host } from "../../host.ts";
import { Git } from "./command.ts";
import { gitEnvironment } from "./variables.ts";

/** The top of the checkout that holds a folder. In a linked work tree or a submodule, `.git` is a file. */
export function checkoutAround(folder: string): string | undefined {
  if (lstatSync(join(folder, ".git"), { throwIfNoEntry: false })) return folder;
  return dirname(folder) === folder ? undefined : checkoutAround(dirname(folder));
}

/** Runs git in a folder of the checkout at `top`. It reaches no server, whatever the checkout's config names. */
export function gitInCheckout(top: string, folder: string, host: Host): Git {
  const env = { ...gitEnvironment(host.env), GIT_NO_REPLACE_OBJECTS: "1", GIT_ALLOW_PROTOCOL: "none" };
  // A job's container often runs as another user than the checkout's owner. Every version of git then refuses a
  // repository that it finds, and opens one that it is given. A `.git` that is not the folder's owner's is left to git.
  const isOwners = lstatSync(join(top, ".git")).uid === statSync(folder).uid;
  const named = isOwners && { GIT_DIR: join(top, ".git"), GIT_WORK_TREE: top };
  return new Git(folder, { ...env, ...named }, [], host.signal);
}
