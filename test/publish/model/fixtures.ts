// The stored repositories of test/fixtures, as the start of a run.
import { createPrivateKey } from "node:crypto";
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Fact, fact, labelOf } from "./facts.ts";
import { type Delegation, keyRef } from "./layout.ts";

const FOREVER = "100y";
const toolOf = (release: string) => fact(`app/${release}/tool.txt`, labelOf(`tool.txt of ${release}\n`), release);
const packages = (paths: string) => ({ name: "packages", keys: [keyRef("packages")], paths: [paths], bins: 2 });
const server = (paths: string) => {
  return { name: "server", keys: [keyRef("build"), keyRef("second")], threshold: 2, paths: [paths] };
};

interface Fixture {
  /** The model's teams that it has already. */
  shared: string[];
  own: Delegation[];
  /** What it has revoked or pruned of the versioned project. */
  gone: Fact[];
  /** What it lists although it has revoked that. */
  defied?: Fact;
}

export const FIXTURES: Record<string, Fixture> = {
  "format-1": { shared: ["app"], own: [packages("packages/*"), server("server/*")], gone: [] },
  "5c8f739": {
    shared: ["app", "stable", "docs"],
    own: [packages("packages/*/*"), server("server/*/*")],
    gone: [toolOf("v1.0.0"), toolOf("v2.0.1")],
  },
  "revoked-and-signed-again": { shared: ["app", "stable"], own: [], gone: [], defied: toolOf("v2") },
};

/** The fixture's roles keep their settings, so that they stay as they were written until a step signs them. */
export function delegationsWith({ shared, own }: Fixture, delegations: Delegation[]): Delegation[] {
  const isStored = (one: Delegation) => shared.includes(one.name) || own.includes(one);
  return [...delegations, ...own].map((one) => (isStored(one) ? { ...one, expires: FOREVER } : one));
}

export function copyFixture(name: string, folder: string): void {
  const from = fileURLToPath(new URL(`../../fixtures/${name}`, import.meta.url));
  for (const part of ["repository", "keys", "root.json"])
    cpSync(join(from, part), join(folder, part), { recursive: true });
  const key = (file: string) => join(folder, "keys", file);
  // The model has a key of this name too.
  if (FIXTURES[name].own.length > 0) {
    const second = createPrivateKey({ key: readFileSync(key("review.pem")), passphrase: "fixture" });
    writeFileSync(key("second.pem"), second.export({ type: "pkcs8", format: "pem" }));
    for (const file of ["review.pem", "review.pub"]) rmSync(key(file));
  }
  for (const file of readdirSync(key(""))) chmodSync(key(file), 0o600);
  for (const file of readdirSync(join(folder, "repository/targets"), { recursive: true, withFileTypes: true }))
    if (file.isFile()) labelOf(readFileSync(join(file.parentPath, file.name), "utf8"));
}
