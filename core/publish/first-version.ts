import { existsSync } from "node:fs";
import type { Layout } from "../config/layout.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { parseDocument, unsignedDocument } from "../metadata/envelope.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { checkSignatures, rootAuthority } from "../metadata/signatures.ts";
import type { WriteResult } from "../results.ts";
import { readStagedRoot, rootNamedBy, writeRoot } from "./base.ts";
import { applyChanges, type DraftRole } from "./changes.ts";
import { commit } from "./commit.ts";
import { readConfigKeys, wantedAuthority } from "./layout/wanted-keys.ts";
import { describeProposals } from "./pending/describe.ts";
import { readExchange, writeExchange } from "./pending/exchange.ts";
import { bodiesOf, effectOf, parkedOf, propose } from "./pending/proposal.ts";
import { isSigned, isSound, review } from "./pending/review.ts";
import type { Plan } from "./publish.ts";
import { finish, type Publisher } from "./publisher.ts";
import { canSatisfy, type RoleVersion } from "./requirements.ts";
import { signRoles } from "./signing.ts";
import { View } from "./view.ts";

/**
 * The first root of the repository that the store holds, if it holds one. Where nothing is pinned yet, the config's
 * root keys must have signed it. The root is written last, so one that is only staged is what a killed init left.
 */
export async function existingRoot(
  publisher: Publisher,
  layout: Layout,
  pinned: boolean,
): Promise<Document<Root> | undefined> {
  const { store, keyring } = publisher;
  const path = rolePath("root", 1);
  const timestamp = await store.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
  const file = await store.read(path, LIMITS.rootBytes);
  if (!timestamp && !file) return undefined;
  const named = !file && timestamp && rootNamedBy(timestamp);
  const root = file
    ? parseDocument(file.bytes, "root", path)
    : named && named.version === 1 && (await readStagedRoot(store, named));
  if (!root || !timestamp) {
    const advice = `restore it${timestamp ? "" : ` ("tufseal recover")`}, or clear the store with "tufseal destroy"`;
    throw new TufsealError(
      "refused",
      `${store.location} holds a repository that lacks ${timestamp ? path : TIMESTAMP_PATH}: ${advice}`,
    );
  }
  if (pinned && file) return root;
  const keys = await readConfigKeys(layout, keyring).catch(() => undefined);
  const ours = keys && wantedAuthority("root", layout.roles.root, keys, [rootAuthority(root.signed, "root")], () => {});
  if (!ours || !checkSignatures(root, ours).met) {
    const advice = "get its root.json from its owner, or choose another store";
    throw new TufsealError(
      "refused",
      `${store.location} holds a repository that this config's root keys did not start: ${advice}`,
    );
  }
  if (!file) await writeRoot(publisher, root);
  await finish(publisher, "Finish starting the repository");
  return root;
}

/** Publishes version 1; or, short of a threshold, writes it to a file for the other key holders to sign. */
export async function publishFirstVersion(
  publisher: Publisher,
  plan: Plan,
  file: string,
): Promise<{ root: Document<Root>; written: WriteResult }> {
  const { keyring, host, free, mark, store } = publisher;
  if (mark) {
    const advice = "delete that entry in Vault if the repository is meant to start again";
    throw new TufsealError(
      "rollback",
      `${store.location} is empty, but Vault's watermark is at version ${mark.version}: ${advice}`,
    );
  }
  const draft = applyChanges(plan.edits, await plan.changes(), { now: host.now(), free });
  const alone = await canSatisfy(keyring, draft);
  const unsigned = alone
    ? draft.map(({ body, ...duty }) => ({ ...duty, document: unsignedDocument(body) }))
    : await resumed(draft, file);
  const roles = await signRoles(keyring, unsigned);
  const root = roles.find(({ role }) => role === "root")?.document as Document<Root>;
  if (!alone) {
    const proposals = [parkedOf(roles)];
    const reviewed = await review(
      new View(undefined),
      [{ role: "root", tag: undefined, entries: proposals }],
      host.now(),
    );
    if (!reviewed.every(isSound)) {
      throw new TufsealError("refused", `${file} can no longer be published: delete it, and run "tufseal init" again`);
    }
    // Also when complete: if this job is killed, the next must write the very same bytes.
    await writeExchange(file, { role: "root", proposals, files: {} });
    if (!reviewed.every(isSigned)) {
      const next = `Its other key holders sign ${file} with "tufseal approve --file"; then run "tufseal init" again`;
      const pending = describeProposals(reviewed, keyring).map((one) => ({
        ...one,
        reason: `${one.reason.replace(/: run .*/, "")}. ${next}`,
      }));
      return { root, written: { outcome: "parked", roles: [], pending, state: { version: 0, digest: "" } } };
    }
  }
  return { root, written: await commit(publisher, undefined, roles, "Start the repository", plan.online) };
}

/** The versions in the file, with their signatures, if they are still what the config wants. */
async function resumed(draft: readonly DraftRole[], file: string): Promise<RoleVersion[]> {
  const proposed = propose(draft);
  if (!existsSync(file)) return proposed;
  const exchange = await readExchange(file);
  const [parked] = typeof exchange === "string" ? [] : exchange.proposals;
  if (!parked || effectOf(bodiesOf(parked)) !== effectOf(bodiesOf(parkedOf(proposed)))) {
    throw new TufsealError(
      "refused",
      `${file} is not what the config now wants: delete it, and run "tufseal init" again`,
    );
  }
  return proposed.map((role) => ({ ...role, document: parked.documents.get(role.role) ?? role.document }));
}
