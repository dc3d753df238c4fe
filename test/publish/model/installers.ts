// A channel's installers install what the channel holds, and nothing that it has lost.
import assert from "node:assert";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Stored } from "./store.ts";

const entriesIn = ({ roles }: Stored) =>
  [...roles.values()].flatMap(({ targets }) => Object.keys(targets).map((name) => ({ name, ...targets[name] })));

export const installersIn = (stored: Stored) =>
  entriesIn(stored).filter(({ custom }) => custom?.tufseal?.promoted?.installer);

export const hasInstallers = (stored: Stored, project: string) =>
  installersIn(stored).some(({ name }) => name.startsWith(`stable/${project}/`));

export function checkInstallers(store: string, stored: Stored): void {
  const pathOf = ({ name, hashes }) => name.replace(/[^/]+$/, (base: string) => `${hashes.sha256}.${base}`);
  const listed = new Set(entriesIn(stored).map(pathOf));
  for (const installer of installersIn(stored)) {
    const file = join(store, "targets", pathOf(installer));
    // A step may have damaged the store.
    if (!existsSync(file)) continue;
    for (const [, path] of readFileSync(file, "utf8").matchAll(/'targets\/([^']+)'/g))
      assert(listed.has(path), `an installer fetches what its channel does not hold: ${installer.name} ${path}`);
  }
}
