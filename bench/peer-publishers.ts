// Each peer's way to add a folder's files to the top-level role of its own copy of one repository.
import { createPrivateKey, sign } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { canonicalBytes, sha256 } from "../core/metadata/canonical.ts";
import type { Workspace } from "../test/support/cli.ts";
import { python, tuftool } from "../test/support/peers.ts";
import { goProgram } from "../test/support/tools.ts";
import { copyOf } from "./fixtures.ts";
import type { Contender } from "./measure.ts";
import { type Command, publisher } from "./publishers.ts";

const programs = fileURLToPath(new URL("peers/", import.meta.url));
const goTuf = await goProgram("go-tuf-publisher", join(programs, "go-tuf"));
const ROLES = ["targets", "snapshot", "timestamp"];

export function peerPublishers(seed: Workspace, folder: string): Contender[] {
  const args = ["repository", "keys", folder];
  const commands: Record<string, Command> = {
    "python-tuf": () => (python ? [python, join(programs, "python_tuf.py"), ...args] : undefined),
    "go-tuf": () => (goTuf ? [goTuf, ...args] : undefined),
    "tuf-js": () => [process.execPath, join(programs, "tuf-js.cjs"), ...args],
  };
  const tough: Command = (space) => (tuftool ? tuftoolUpdate(tuftool, space, folder) : undefined);
  return [
    ...Object.entries(commands).map(([name, command]) => publisher(name, seed, folder, command)),
    publisher("tuftool", asFirstSpecification(seed), folder, tough),
  ];
}

/** The same repository, signed again with the only `spec_version` that tuftool will edit. */
function asFirstSpecification(seed: Workspace): Workspace {
  const space = copyOf(seed);
  const rewrite = (role: string, file: string) => {
    const path = `repository/metadata/${file}`;
    const { signed, signatures } = JSON.parse(space.read(path));
    for (const name in signed.meta) {
      signed.meta[name] = rewrite(name.replace(".json", ""), `${signed.meta[name].version}.${name}`);
    }
    const message = canonicalBytes({ ...signed, spec_version: "1.0.0" });
    signatures[0].sig = sign("sha256", message, space.read(`keys/${role}.pem`)).toString("hex");
    const text = `{"signatures":${JSON.stringify(signatures)},"signed":${message}}`;
    // The file is a link to the seed's own.
    rmSync(space.path(path));
    space.write(path, text);
    return { version: signed.version, length: Buffer.byteLength(text), hashes: { sha256: sha256(text) } };
  };
  rewrite("timestamp", "timestamp.json");
  return space;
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
