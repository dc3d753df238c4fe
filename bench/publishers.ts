import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { CLI, type Workspace } from "../test/support/cli.ts";
import { copyOf, discard } from "./fixtures.ts";
import type { Contender } from "./measure.ts";

export const tufseal = (...args: string[]) => [process.execPath, CLI, ...args];

export type Command = (space: Workspace) => string[] | undefined;

/** Afterwards the repository must verify with a file of the folder in it, and hold a copy of each unless told not to. */
export function publisher(name: string, seed: Workspace, folder: string, command: Command, copies = true): Contender {
  return {
    name,
    prepare() {
      const space = copyOf(seed);
      const line = command(space);
      const confirm = async () => {
        const files = readdirSync(folder);
        const file = join(folder, files[0] ?? "");
        await space.ok(["verify", file]);
        const stored = readdirSync(space.path("repository/targets"));
        assert.equal(stored.length, copies ? files.length : 0, "files in the store");
        for (const copy of stored)
          assert.equal(statSync(space.path("repository/targets", copy)).size, statSync(file).size);
      };
      return line && { space, command: line, flush: copies, confirm, cleanUp: () => discard(space) };
    },
  };
}

export function signer(seed: Workspace, folder: string, upload = true): Contender {
  const flags = upload ? [] : ["--no-upload"];
  const command = () => tufseal("sign", folder, "--role", "targets", ...flags);
  return publisher(["tufseal", ...flags].join(" "), seed, folder, command, upload);
}
