import { quoteNames } from "../artifacts/names.ts";
import { promotionOf } from "../metadata/target-fields.ts";
import { channelsOf, staleInstallers } from "../releases/channels.ts";
import { whyUnsupported } from "../releases/originals.ts";
import { grouped } from "../releases/removals.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import type { RoleOverlay } from "./role-overlay.ts";

/** The copies whose originals are withdrawn. A role that lacks signatures serves nothing, but a lost file may come back. */
export async function orphanedCopies(overlay: RoleOverlay): Promise<Found[]> {
  const graph = overlay.passingOver();
  const orphans: Found[] = [];
  const channels = await channelsOf(graph);
  for (const copy of channels.flatMap(({ copies }) => copies)) {
    if (!(await whyUnsupported(graph, copy.entry))) continue;
    const { failure } = await overlay.lookUp(promotionOf(copy.entry)?.from ?? "");
    if (!failure || failure.code === "signature") orphans.push(copy);
  }
  const gone = new Set(orphans.map(({ name }) => name));
  return [...orphans, ...channels.flatMap((channel) => staleInstallers(channel, gone))];
}

export function orphanProblems(orphans: readonly Found[]): string[] {
  return stillServing(orphans).map((line) => `${line}. Their originals are gone: revoke them with that role's keys`);
}

export function stillServing(copies: readonly Found[]): string[] {
  return [...grouped(copies, ({ step }) => ownerOf(step))].map(([role, own]) => {
    return `role ${role} still serves promoted copies: ${quoteNames(
      own.map(({ name }) => name),
      50,
    )}`;
  });
}
