import { TufsealError } from "../../errors.ts";
import type { Removable } from "../../keys/signer.ts";
import type { KeyRemoveResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { namedRef, presentVersions } from "./named.ts";
import { reasonsToKeep } from "./needs.ts";

export async function keyRemove(session: Session, input: Input<"keyRemove">): Promise<KeyRemoveResult> {
  const { host } = session;
  const ref = namedRef(session, input.ref);
  if (ref.startsWith("env:"))
    throw new TufsealError("usage", `cannot remove ${ref}: delete the variable where it is set`);
  const { versions, disabled } = await removable(session, ref);
  const reasons = await reasonsToKeep(session, ref, versions);
  if (disabled.length > 0 && session.settings.store)
    reasons.push(`the repository may list its version ${disabled.join(" or ")}, which is disabled and cannot be read`);
  if (reasons.length > 0 && !input.force) {
    const fix = 'replace it in the config and run "apply" first, or pass --force';
    throw new TufsealError("refused", `${ref} is still needed, as ${reasons.join(", and ")}: ${fix}`);
  }

  const count = versions.length + disabled.length;
  const title = `Destroy ${ref}${count > 1 ? `, with all ${count} versions` : ""}. This cannot be undone.`;
  const notes = reasons.map((reason) => `${ref} is still needed: ${reason}`);
  if (input.yes) {
    for (const message of notes) host.emit({ type: "warning", message });
  } else if (!host.confirm) {
    throw new TufsealError(
      "refused",
      `removing ${ref} cannot be undone, and there is no terminal to ask on: pass --yes`,
    );
  } else {
    if (!session.settings.store) notes.push("no store is named, so no repository was checked for this key");
    if (!(await host.confirm({ title, digests: [], changes: [], needs: [], notes }))) {
      throw new TufsealError("refused", `${ref} was not removed`);
    }
  }
  return { ref, removed: await (await session.keys()).remove(ref) };
}

async function removable(session: Session, ref: string): Promise<Removable> {
  const told = await (await session.keys()).removable?.(ref);
  if (told) return told;
  const versions = await presentVersions(session, ref);
  if (versions[0].unreachable) throw new TufsealError("key", versions[0].unreachable);
  return { versions, disabled: [] };
}
