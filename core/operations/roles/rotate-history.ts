import { TufsealError } from "../../errors.ts";
import { historyKey } from "../../history/append.ts";
import type { Root } from "../../metadata/documents.ts";
import { logListingOf } from "../../metadata/log-listing.ts";
import { fingerprint, type PublicKey } from "../../metadata/public-key.ts";
import { changeTrust } from "../../publish/change-trust.ts";
import type { ApplyResult, Difference } from "../../results.ts";
import { withHistoryKey } from "../../roles/history-key.ts";
import { newKeys } from "../../roles/new-keys.ts";
import { confirmation } from "../../state/confirm.ts";
import type { Publisher } from "../../state/job.ts";

/** Gives the log's key a new version, in a new root. The log and its head stay as they are. */
export function rotateHistoryKey(publisher: Publisher, yes: boolean | undefined): Promise<ApplyResult> {
  const { keyring, host, session } = publisher;
  const message = "Rotate the history key";
  let next: { ref: string; key: PublicKey | undefined } | undefined;
  return changeTrust(publisher, true, async (overlay) => {
    const root = overlay.root?.signed as Root;
    const listed = logListingOf(root)?.key;
    if (!listed)
      throw new TufsealError("not-found", `the root lists no history key: publish the config's with "tufseal apply"`);
    if (!next) {
      const ref = (await historyKey(publisher, listed))?.ref ?? session.layout?.historyKey;
      if (!ref) throw new TufsealError("key", "the history key is not at hand: give it with the keys setting (--key)");
      const change: Difference = {
        role: "history",
        action: "change",
        subject: "key",
        detail: `${ref} gets a new version`,
      };
      await confirmation(host, yes)({ title: message, digests: [], changes: [change], needs: [], notes: [] });
      const replacements = await newKeys(keyring, "history", [ref], { keys: new Map([["", listed]]), threshold: 1 });
      next = { ref, key: replacements.get(fingerprint(listed) ?? "") ?? [...replacements.values()][0] };
    }
    if (!next.key) throw new TufsealError("key", `the root does not list ${next.ref}: publish it with "tufseal apply"`);
    return { message, bodies: new Map([["root", withHistoryKey(root, next.ref, next.key)]]) };
  });
}
