// Which name a statement gets, among those of other parts and other releases under the same prefix.

import { TufsealError } from "../errors.ts";
import { isObject, type JsonObject } from "../json.ts";
import { sameJson, sha256 } from "../metadata/canonical.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import type { Subject } from "./bundle.ts";
import type { SourceCode } from "./checkout.ts";
import { furtherProvenanceFile, PROVENANCE_FILE } from "./target.ts";

/** What a statement is about, as its target records it. It leaves the run out, so a retried job has the same. */
export type Identity = Record<"names" | "hashes" | "source", string>;

export function identityOf(subjects: readonly Subject[], { repository, commit, ref }: SourceCode): Identity {
  const digest = (value: unknown) => sha256(JSON.stringify(value)).slice(0, 32);
  return {
    names: digest(subjects.map(({ name }) => name)),
    hashes: digest(subjects.map((subject) => subject.sha256)),
    source: digest([repository, commit, ref]),
  };
}

/** `earlier` is the same statement's entry, if it was signed before. The first under a prefix has the plain name. */
export async function placeFor(
  identity: Identity,
  { isFirst, replace }: { isFirst: boolean; replace: boolean },
  entryOf: (file: string) => Promise<TargetEntry | "closed" | undefined>,
): Promise<{ file: string; earlier?: TargetEntry }> {
  const further = [identity.names, sha256(JSON.stringify(identity))].map(furtherProvenanceFile);
  const places: { file: string; entry?: TargetEntry; held: JsonObject }[] = [];
  for (const file of isFirst ? [PROVENANCE_FILE, ...further] : further) {
    const entry = await entryOf(file);
    if (entry === "closed") continue;
    const held = isObject(entry?.custom) && isObject(entry.custom.provenance) ? entry.custom.provenance : {};
    if (sameJson(held, identity)) return { file, earlier: entry };
    places.push({ file, entry, held });
  }
  const outdated = places.find(({ held }) => held.names === identity.names && held.hashes !== identity.hashes);
  const place = (replace && outdated) || places.find(({ entry }) => !entry);
  if (place) return { file: place.file };
  const advice = `let the role's paths cover provenance*.sigstore.json under the release's prefix`;
  throw new TufsealError("refused", `the role may not sign any name that the provenance file could have: ${advice}`);
}
