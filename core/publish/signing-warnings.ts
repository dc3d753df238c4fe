import { nameWarning, quoteName, quoteNames } from "../artifacts/names.ts";
import { everyClientMatches } from "../artifacts/patterns.ts";
import { portabilityWarnings } from "../artifacts/portability.ts";
import { draftsOf } from "../metadata/target-fields.ts";
import type { Basis } from "../roles/planned-change.ts";
import type { Step } from "../trust/lookup.ts";
import { draftIn } from "./open-draft.ts";
import type { Routed } from "./signing.ts";

const MOST_NAME_WARNINGS = 10;

/** What will keep some clients from getting a release as it was given. */
export async function signingWarnings(
  basis: Basis,
  placed: readonly Routed[],
  { release, draft }: { release?: string; draft?: boolean },
): Promise<string[]> {
  const names = [...new Set([...(await unportableNames(basis, placed)), ...placed.flatMap(unreachableName)])];
  const more = names.length - MOST_NAME_WARNINGS;
  return [
    ...names.slice(0, MOST_NAME_WARNINGS),
    ...(more > 0 ? [`and ${more} more of these warnings about names`] : []),
    ...takenFromDrafts(placed, release),
    ...(release && !draft ? await draftLeftOpen(basis, placed, release) : []),
  ];
}

/** Looks only in the roles and bins that the release is written to. */
async function draftLeftOpen({ overlay }: Basis, placed: readonly Routed[], release: string): Promise<string[]> {
  const signed = new Set(placed.map(({ artifact }) => artifact.name));
  for (const role of new Set(placed.map(({ step }) => step.role))) {
    const body = (await overlay.latest(role))?.signed;
    const left = Object.entries(body?._type === "targets" ? body.targets : {}).find(([name, entry]) => {
      return draftIn(entry, release) && !signed.has(name);
    });
    if (left)
      return [`${quoteName(left[0])} stays in an open draft of ${quoteName(release)}: add it with "tufseal publish"`];
  }
  return [];
}

function takenFromDrafts(placed: readonly Routed[], release: string | undefined): string[] {
  const taken = placed.flatMap(({ published, shared }) => (published && !shared ? [published] : []));
  const drafts = new Set(taken.flatMap(({ entry }) => draftsOf(entry).map(({ name }) => name)));
  return [...drafts].flatMap((draft) => {
    const names = taken.flatMap(({ name, entry }) => (draftIn(entry, draft) ? [name] : []));
    return draft === release ? [] : `the open draft ${quoteName(draft)} loses ${quoteNames(names)} to this release`;
  });
}

function unreachableName({ artifact: { name }, step }: Routed): string[] {
  const warnings = [nameWarning(name) ?? []].flat();
  if (!/(^|\/)\./.test(name)) return warnings;
  for (let at: Step | undefined = step; at; at = at.parent) {
    if (at.edge.paths && !everyClientMatches(at.edge.paths, name))
      warnings.push(`tuf-js cannot find ${quoteName(name)}: list its dot folder in the paths of ${at.role}`);
  }
  return warnings;
}

/** Compares with the roles that the release is written to, since it reads no others. */
async function unportableNames({ overlay }: Basis, placed: readonly Routed[]): Promise<string[]> {
  const files = placed.filter(({ artifact }) => "file" in artifact.content);
  const edges = new Map(files.map(({ step }) => [step.role, step.edge]));
  const bodies = await Promise.all([...edges.values()].map((edge) => overlay.load(edge)));
  return portabilityWarnings(
    files.map(({ artifact }) => artifact.name),
    // flatMap is slow on the names of a large role.
    ([] as string[]).concat(...bodies.map(({ targets }) => Object.keys(targets))),
  );
}
