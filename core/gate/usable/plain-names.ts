import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { contentDifference } from "../../releases/edits.ts";
import { copyKinds } from "../../state/aliases.ts";
import type { Publisher } from "../../state/job.ts";
import type { Repository } from "../../trust/repository.ts";
import type { EntryChange } from "../effect.ts";
import type { Inspection } from "../inspect.ts";

type Changes = () => Omit<EntryChange, "role">[];

/** A plain name has no hash in it, so new bytes there would fail downloads until the metadata caught up. */
export async function checkPlainNames(publisher: Publisher, live: Repository, changes: Changes): Promise<void> {
  const problem = await replacedPlainName(publisher, live, changes);
  if (problem) throw new TufsealError("unsupported", problem);
}

export async function replacedPlainName(publisher: Publisher, live: Repository, changes: Changes) {
  const { wanted } = await copyKinds(publisher, live);
  const replaced = (wanted.includes("plain") ? changes() : []).find(
    ({ before, after }) => before && after && isStored(after) && contentDifference(before, after) === "bytes",
  );
  if (!replaced) return undefined;
  const why = "this repository keeps targets under their plain names, where new bytes would break downloads";
  // The repository remembers its copies, so leaving the setting out would change nothing.
  const others = wanted.filter((kind) => kind !== "plain");
  const setting = `"copies: ${others.length > 0 ? `[${others.join(", ")}]` : "none"}"`;
  const fix = `use another name, revoke it first, or stop keeping plain names with the setting ${setting}`;
  return `${quoteName(replaced.name)} cannot be replaced: ${why}: ${fix}`;
}

/** What clients get under the names that a change signs. The old entry may be another role's. */
export function overwrittenIn({ added, effect }: Pick<Inspection, "added" | "effect">): Omit<EntryChange, "role">[] {
  const signed = new Set(added.map(({ name }) => name));
  return effect.targets.flatMap(({ name, before, after }) =>
    signed.has(name) ? { name, before: before?.entry, after: after?.entry } : [],
  );
}
