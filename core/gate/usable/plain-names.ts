import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { isStored } from "../../metadata/target-fields.ts";
import { copyKinds } from "../../state/aliases.ts";
import type { Publisher } from "../../state/job.ts";
import type { Repository } from "../../trust/repository.ts";
import { entryChanges, type Revision } from "../effect.ts";

/** A plain name has no hash in it, so new bytes there would fail downloads until the metadata caught up. */
export async function checkPlainNames(publisher: Publisher, live: Repository, revisions: readonly Revision[]) {
  const { wanted } = await copyKinds(publisher, live);
  const replaced = (wanted.includes("plain") ? revisions : [])
    .flatMap(entryChanges)
    .find(({ before, after }) => before && after && isStored(after) && !sameJson(before.hashes, after.hashes));
  if (!replaced) return;
  const why = "this repository keeps targets under their plain names, where new bytes would break downloads";
  // The repository remembers its copies, so leaving the setting out would change nothing.
  const others = wanted.filter((kind) => kind !== "plain");
  const setting = `"copies: ${others.length > 0 ? `[${others.join(", ")}]` : "none"}"`;
  const fix = `use another name, revoke it first, or stop keeping plain names with the setting ${setting}`;
  throw new TufsealError("unsupported", `${quoteName(replaced.name)} cannot be replaced: ${why}: ${fix}`);
}
