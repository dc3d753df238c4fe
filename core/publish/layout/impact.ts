import { quoteName } from "../../artifacts/names.ts";
import { hasCode } from "../../errors.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { listTargets } from "../../trust/listing.ts";
import { type Found, ownerOf } from "../../trust/lookup.ts";
import type { RoleGraph } from "../../trust/repository.ts";
import type { View } from "../view.ts";
import { emptyTargets } from "./bodies.ts";

export interface Impact {
  /** Published targets that clients would no longer get, or would get other bytes for. */
  stranded: Found[];
  /** Targets that clients do not get now, and would. */
  surfaced: Found[];
}

/** Compares what clients resolve before and after a change to the delegations. */
export async function impactOf(before: View, after: View): Promise<Impact> {
  const [old, current] = [await resolved(before), await resolved(after)];
  const differs = (found: Found, other: Map<string, Found>): boolean => {
    return !sameJson(found.entry.hashes, other.get(found.name)?.entry.hashes);
  };
  return {
    stranded: [...old.values()].filter((found) => differs(found, current)),
    surfaced: [...current.values()].filter((found) => differs(found, old)),
  };
}

/** A role that is short of signatures gives clients nothing. */
async function resolved(view: View): Promise<Map<string, Found>> {
  if (!view.root) return new Map();
  const lenient: RoleGraph = {
    top: view.top,
    load: (edge) =>
      view.load(edge).catch((error: unknown) => {
        if (hasCode(error, "signature")) return emptyTargets();
        throw error;
      }),
  };
  return new Map((await listTargets(lenient, {})).map((found) => [found.name, found]));
}

export function sampleOf(targets: readonly Found[]): string {
  const shown = targets.slice(0, 5).map(({ name, step }) => `${quoteName(name)} in ${ownerOf(step)}`);
  return `${targets.length} ${targets.length === 1 ? "target" : "targets"} (${shown.join(", ")}${targets.length > 5 ? ", …" : ""})`;
}
