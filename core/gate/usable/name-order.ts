import { quoteName } from "../../artifacts/names.ts";
import { isObject, type Json, type JsonObject } from "../../json.ts";
import { sortByCodePoint } from "../../metadata/canonical.ts";
import { EXTENSION } from "../../metadata/extension.ts";
import { asObject } from "../../metadata/lenient.ts";
import { releasesAndDrafts } from "../../metadata/target-fields.ts";
import type { Documents } from "../../state/role-overlay.ts";
import type { EntryChange, Revision } from "../effect.ts";
import { refuse } from "../refuse.ts";

/** In UTF-8, the first bytes of U+E000 to U+FFFF, and of the characters above them. */
const LEADING_BYTES = [
  [0xee, 0xef],
  [0xf0, 0xf1, 0xf2, 0xf3, 0xf4],
];

/**
 * tuf-js sorts a map's keys by UTF-16 unit before it verifies, and every other client by code point. One pair of keys on
 * which the two differ makes tuf-js refuse the whole role. A pair that the role had before is not this change's doing.
 */
export function checkNameOrder(
  documents: Documents,
  revisions: readonly Revision[],
  changes: readonly EntryChange[],
): void {
  // Names never hold up a revocation.
  if (!changes.some(isSigning)) return;
  for (const { role, before, after } of revisions) {
    const message = documents.get(role)?.message;
    if (!LEADING_BYTES.every((bytes) => bytes.some((byte) => message?.includes(byte)))) continue;
    const known = new Set(before ? namesOf(before) : []);
    const pair = misorderedPair(namesOf(after), known) ?? pairWithin(after, before);
    if (!pair) continue;
    const names = pair.map(quoteName).join(" and ");
    refuse(`tuf-js would sort ${names} wrongly, and then refuse all of role ${role}: rename the new one`);
  }
}

function isSigning({ before, after }: EntryChange): boolean {
  return !!after && (!before || releasesAndDrafts(after).length >= releasesAndDrafts(before).length);
}

/** The targets' names and those in the role's records, since a revocation moves a name from one to the other. */
function namesOf(body: JsonObject): string[] {
  const maps = [body.targets, ...Object.values(asObject(body[EXTENSION]))];
  return [...new Set(maps.flatMap((map) => Object.keys(asObject(map))))];
}

function pairWithin(after: Json | undefined, before: Json | undefined): [string, string] | undefined {
  if (!isObject(after) || after === before) return undefined;
  const old = asObject(before);
  let pair = misorderedPair(Object.keys(after), new Set(Object.keys(old)));
  for (const [key, value] of Object.entries(after)) pair ??= pairWithin(value, old[key]);
  return pair;
}

function misorderedPair(names: string[], known: ReadonlySet<string>): [string, string] | undefined {
  const [byUnit, byPoint] = [[...names].sort(), sortByCodePoint(names)];
  const at = byPoint.findIndex((name, index) => name !== byUnit[index] && !known.has(name));
  const name = byPoint[at];
  const other = name && byPoint.find((one, index) => index < at !== one < name);
  return name && other ? [name, other] : undefined;
}
