// `downloads/` holds what clients get and nothing else. Only a job that dies or fails after its swap leaves it behind.
import assert from "node:assert";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { isDraft, nameOf } from "./facts.ts";
import { installersIn } from "./installers.ts";
import type { Seen } from "./ledger.ts";
import type { Ending } from "./reach.ts";
import type { Stored } from "./store.ts";

/** The names whose download is missing, has other bytes or should be gone. */
export function wrongDownloads(store: string, stored: Stored, seen: Seen): string[] {
  const installers = new Map<string, string>(installersIn(stored).map(({ name, hashes }) => [name, hashes.sha256]));
  const hashes = new Map([...seen.hashes, ...installers]);
  const patterns: string[] = stored.timestamp["x-tufseal"].downloads?.patterns ?? [];
  const wanted = new Set(
    [...seen.live]
      .filter((one) => !isDraft(one))
      .map(nameOf)
      .concat([...installers.keys()])
      .filter((name) => hashes.has(name) && patterns.some((one) => name.startsWith(one.replace("**", "")))),
  );
  const folder = join(store, "downloads");
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [];
  const present = entries.flatMap((one) => (one.isFile() ? relative(folder, join(one.parentPath, one.name)) : []));
  const isRight = (name: string) => {
    const hash = hashes.get(name);
    if (!wanted.has(name) || !present.includes(name)) return false;
    const bytes = readFileSync(join(folder, name));
    return (
      createHash(`sha${hash.length * 4}`)
        .update(bytes)
        .digest("hex") === hash
    );
  };
  return [...new Set([...wanted, ...present])].filter((name) => !isRight(name));
}

export class Downloads {
  /** What a killed or failed job has left wrong, and what no job can judge while a role is damaged. */
  private owed = new Set<string>();

  check(store: string, was: { stored: Stored; seen: Seen }, stored: Stored, seen: Seen, ending: Ending): void {
    const hasSwapped = was.stored.timestamp.version !== stored.timestamp.version;
    const hasFailed = ending.killed || ending.failures?.some((one) => one.includes("downloads"));
    const isHurt = [was.seen, seen].some(({ broken, nearDamage }) => broken.size + nearDamage.size > 0);
    const wrong = wrongDownloads(store, stored, seen);
    for (const name of wrong)
      assert(this.owed.has(name) || isHurt || (hasSwapped && hasFailed), `a download is not what clients get: ${name}`);
    this.owed = new Set(wrong);
  }

  checkMended({ broken, nearDamage }: Seen, problems: readonly string[]): void {
    const left = [...this.owed].filter((name) => !problems.some((one) => one.includes(`downloads/${name}`)));
    assert(left.length === 0 || broken.size + nearDamage.size > 0, `refresh leaves downloads wrong: ${left}`);
  }
}
