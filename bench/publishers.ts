// Each tool's way to add a folder's files to the top-level role of its own copy of one repository.
import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { CLI, type Workspace } from "../test/support/cli.ts";
import { python, tuftool } from "../test/support/peers.ts";
import { goProgram } from "../test/support/tools.ts";
import { copyOf, discard } from "./fixtures.ts";
import type { Contender } from "./measure.ts";

const programs = fileURLToPath(new URL("peers/", import.meta.url));
const goTuf = await goProgram("go-tuf-publisher", join(programs, "go-tuf"));
const ROLES = ["targets", "snapshot", "timestamp"];

export const tufseal = (...args: string[]) => [process.execPath, CLI, ...args];

type Command = (space: Workspace) => string[] | undefined;

/** Afterwards the repository must verify with a file of the folder in it, and hold a copy of each unless told not to. */
export function publisher(name: string, seed: Workspace, folder: string, command: Command, copies = true): Contender {
  return {
    name,
    prepare() {
      const space = copyOf(seed);
      const line = command(space);
      const confirm = async () => {
        const files = readdirSync(folder);
        await space.ok(["verify", join(folder, files[0])]);
        const stored = readdirSync(space.path("repository/targets"));
        assert.equal(stored.length, copies ? files.length : 0, "files in the store");
        if (copies)
          assert.equal(
            statSync(space.path("repository/targets", stored[0])).size,
            statSync(join(folder, files[0])).size,
          );
      };
      return line && { space, command: line, confirm, cleanUp: () => discard(space) };
    },
  };
}

export function signer(seed: Workspace, folder: string, upload = true): Contender {
  const flags = upload ? [] : ["--no-upload"];
  const command = () => tufseal("sign", folder, "--role", "targets", ...flags);
  return publisher(["tufseal", ...flags].join(" "), seed, folder, command, upload);
}

export function peerPublishers(seed: Workspace, folder: string): Contender[] {
  const args = ["repository", "keys", folder];
  const commands: Record<string, Command> = {
    "python-tuf": () => (python ? [python, join(programs, "python_tuf.py"), ...args] : undefined),
    "go-tuf": () => (goTuf ? [goTuf, ...args] : undefined),
    "tuf-js": () => [process.execPath, join(programs, "tuf-js.cjs"), ...args],
    tuftool: (space) => (tuftool ? tuftoolUpdate(tuftool, space, folder) : undefined),
  };
  return Object.entries(commands).map(([name, command]) => publisher(name, seed, folder, command));
}

/** tuftool only makes symbolic links to the files that it adds, so they are copied into the store first. */
function tuftoolUpdate(program: string, space: Workspace, folder: string): string[] {
  const flags = ROLES.flatMap((role) => {
    const key = createPrivateKey(space.read(`keys/${role}.pem`)).export({ type: "pkcs8", format: "der" });
    return ["--key", space.write(`keys/${role}.der`, key), `--${role}-version=100`, `--${role}-expires=in 7 days`];
  });
  const metadata = pathToFileURL(space.path("repository/metadata")).href;
  const update = [program, "update", "--root=root.json", `--metadata-url=${metadata}`, "--outdir=repository"];
  const script = 'cp -R "$0" repository/files && exec "$@"';
  return ["sh", "-c", script, folder, ...update, "--add-targets=repository/files", ...flags];
}
