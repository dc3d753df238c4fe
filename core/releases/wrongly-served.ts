import { quoteName } from "../artifacts/names.ts";
import type { TargetEntry, Targets } from "../metadata/documents.ts";
import { visitRoles } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { whyUnsupported } from "./channels.ts";
import { revocationsDefied, wordsFor } from "./removals.ts";

/** A line for each listed target that was revoked, and for each promoted copy whose original is withdrawn. */
export async function wronglyServed(
  graph: RoleGraph,
  listed: readonly { name: string; entry: TargetEntry; role: string }[],
): Promise<string[]> {
  const problems: string[] = [];
  for (const { name, entry, role } of listed) {
    const bodies: Targets[] = [];
    await visitRoles(graph, name, (_, body) => {
      bodies.push(body);
      return !!body.targets[name];
    });
    const served = `role ${role} still serves ${quoteName(name)}`;
    const [defied] = bodies.at(-1)?.targets[name] === entry ? revocationsDefied(bodies, name, entry) : [];
    if (defied) {
      const what = defied.cause === "release" ? `release ${quoteName(defied.release ?? "")}` : "it";
      const fix = `revoke it again, or sign it with restore (--restore)`;
      problems.push(`${served}, although ${what} ${wordsFor(defied)}: ${fix}`);
    }
    const why = await whyUnsupported(graph, entry);
    const original = why === "dropped" ? "is no longer published" : "was revoked";
    if (why) problems.push(`${served}, a promoted copy of what ${original}: revoke it there too`);
  }
  return problems;
}
