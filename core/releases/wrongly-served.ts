import { quoteName } from "../artifacts/names.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { channelsIn, staleInstallers } from "./channels.ts";
import { defiedBy } from "./members.ts";
import { whyUnsupported } from "./originals.ts";
import { wordsFor } from "./removals.ts";

/** A line for each listed target that was revoked, and for each promoted copy whose original is withdrawn. */
export async function wronglyServed(graph: RoleGraph, listed: readonly Found[]): Promise<string[]> {
  const problems: string[] = [];
  for (const found of listed) {
    const { name, entry, step } = found;
    const served = `role ${ownerOf(step)} still serves ${quoteName(name)}`;
    const [defied] = await defiedBy(graph, found);
    if (defied) {
      const what = defied.cause === "release" ? `release ${quoteName(defied.release ?? "")}` : "it";
      const fix = `revoke it again, or sign it with restore (--restore)`;
      problems.push(`${served}, although ${what} ${wordsFor(defied)}: ${fix}`);
    }
    const why = await whyUnsupported(graph, entry);
    const original = why === "dropped" ? "is no longer published" : "was revoked";
    if (why) problems.push(`${served}, a promoted copy of what ${original}: revoke it there too`);
  }
  for (const { name, step } of channelsIn(listed).flatMap((channel) => staleInstallers(channel))) {
    const served = `role ${ownerOf(step)} still serves ${quoteName(name)}`;
    problems.push(`${served}, which installs a file that its channel has lost: revoke it, or promote a release`);
  }
  return problems;
}
