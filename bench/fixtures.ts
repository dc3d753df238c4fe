import { createCipheriv, randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { type Workspace, workspace } from "../test/support/cli.ts";

export const [KIB, MIB, GIB] = [2 ** 10, 2 ** 20, 2 ** 30];

export function discard(...spaces: Workspace[]) {
  for (const { dir } of spaces) fs.rmSync(dirname(dir), { recursive: true, force: true });
}

/** A folder of files with distinct content that does not compress. */
export function randomFiles(count: number, size: number, stem = "file"): string {
  const { dir } = workspace();
  const noise = createCipheriv("aes-128-ctr", randomBytes(16), randomBytes(16));
  const zeros = Buffer.alloc(Math.min(size, MIB));
  for (let index = 0; index < count; index++) {
    const file = fs.openSync(join(dir, `${stem}-${index}.bin`), "w");
    for (let left = size; left > 0; left -= zeros.length) fs.writeFileSync(file, noise.update(zeros.subarray(0, left)));
    fs.closeSync(file);
  }
  return dir;
}

/** A tree with this many file names, made of links to one folder so that a million need no million files. */
export function manyNames(count: number): string {
  const files = randomFiles(Math.min(count, 1000), 64);
  const { dir } = workspace();
  for (let index = 0; index < count / 1000; index++) fs.symlinkSync(files, join(dir, `v${index}`));
  return dir;
}

export function config(delegations: object[] = [], more: object = {}, key = (role: string) => `file:keys/${role}.pem`) {
  const roles = Object.fromEntries(
    ["root", "targets", "snapshot", "timestamp"].map((role) => [role, { keys: [key(role)] }]),
  );
  const keyed = delegations.map((delegation) => ({ keys: [key("releases")], ...delegation }));
  return JSON.stringify({ store: "./repository", roles, delegations: keyed, ...more }, undefined, 2);
}

/** A repository in `./repository`, with ECDSA P-256 keys in files. */
export async function repository(delegations: object[] = []): Promise<Workspace> {
  const space = workspace();
  space.write("tufseal.yml", config(delegations));
  await space.ok(["init"]);
  fs.mkdirSync(space.path("repository/targets"), { recursive: true });
  return space;
}

/** A repository whose top-level role, the one that every peer can write, lists this many targets. */
export async function repositoryOf(targets: number): Promise<Workspace> {
  const space = await repository();
  if (targets > 0) await space.ok(["sign", manyNames(targets), "--role", "targets", "--no-upload", "--follow-links"]);
  return space;
}

/** A copy with an empty home, and so no cache. Files that are never written again are linked. */
export function copyOf(original: Workspace, keep = (_name: string) => true): Workspace {
  const copy = workspace(original.env);
  copy.env.HOME = copy.home;
  const mirror = (folder: string) => {
    fs.mkdirSync(copy.path(folder), { recursive: true });
    for (const entry of fs.readdirSync(original.path(folder), { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) mirror(path);
      else if (keep(entry.name))
        (/^\d+\./.test(entry.name) ? fs.linkSync : fs.copyFileSync)(original.path(path), copy.path(path));
    }
  };
  mirror(".");
  return copy;
}
