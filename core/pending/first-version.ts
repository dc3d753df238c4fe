import { existsSync } from "node:fs";
import { commit } from "../commit/commit.ts";
import { signChange } from "../commit/signed-change.ts";
import { signRoles } from "../commit/signing.ts";
import type { Layout } from "../config/layout.ts";
import { TufsealError } from "../errors.ts";
import type { Candidate } from "../gate/change.ts";
import { check } from "../gate/check.ts";
import { refuse } from "../gate/refuse.ts";
import { LIMITS } from "../limits.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { checkSignatures, rootAuthority } from "../metadata/signatures.ts";
import type { WriteResult } from "../results.ts";
import { candidateOf, nextRoles, type PlannedChange } from "../roles/planned-change.ts";
import { readConfigKeys, wantedAuthority } from "../roles/wanted-keys.ts";
import { finish, type Publisher } from "../state/job.ts";
import { canSatisfy } from "../state/needs.ts";
import type { NextRole } from "../state/required-signers.ts";
import { documentsOf, RoleOverlay } from "../state/role-overlay.ts";
import { readStagedRoot, rootNamedBy, writeRoot } from "../state/roots.ts";
import { startWatermarks } from "../state/watermark.ts";
import { describeProposals } from "./describe.ts";
import { readOfflineChange, writeOfflineChange } from "./offline-change.ts";
import { contentDigest, parkedOf, propose } from "./proposal.ts";
import { isSigned, isValid, reviewFile } from "./review.ts";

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
  planned: PlannedChange,
  file: string,
): Promise<{ root: Document<Root>; written: WriteResult }> {
  const { keyring, host } = publisher;
  const empty = new RoleOverlay(undefined);
  const unsigned = await nextRoles(publisher, empty, planned.roles, (await planned.changes?.(false)) ?? []);
  const start = async (candidate: Candidate) => {
    const checked = await check(publisher, empty, { candidates: [candidate], online: planned.online });
    await startWatermarks(publisher, rootOf(checked.roles).signed);
    const signed = await signChange(publisher, checked);
    return {
      root: rootOf(signed.roles),
      written: await commit(publisher, signed, { message: "Start the repository" }),
    };
  };
  if (await canSatisfy(keyring, unsigned)) return start(candidateOf(planned, unsigned));

  const roles = await signRoles(keyring, await resumed(propose(unsigned), file));
  const proposal = await reviewFile(empty, [parkedOf(roles)], host.now());
  if (!proposal || !isValid(proposal))
    refuse(`${file} can no longer be published: delete it, and run "tufseal init" again`);
  // Also when complete: if this job is killed, the next must write the very same bytes.
  writeOfflineChange(file, { role: "root", proposals: [proposal], files: {} });
  if (isSigned(proposal)) return start({ origin: "proposal", documents: proposal.documents });
  const next = `Its other key holders sign ${file} with "tufseal approve --file"; then run "tufseal init" again`;
  const pending = describeProposals([proposal], keyring).map((one) => ({
    ...one,
    reason: `${one.reason.replace(/: run .*/, "")}. ${next}`,
  }));
  return { root: rootOf(roles), written: { outcome: "parked", roles: [], pending, state: { version: 0, digest: "" } } };
}

function rootOf(roles: readonly NextRole[]): Document<Root> {
  return documentsOf(roles).get("root") as Document<Root>;
}

/** The versions in the file, with their signatures, if they are still what the config wants. */
async function resumed(proposed: NextRole[], file: string): Promise<NextRole[]> {
  if (!existsSync(file)) return proposed;
  const offline = await readOfflineChange(file);
  const [parked] = typeof offline === "string" ? [] : offline.proposals;
  if (!parked || contentDigest(parked.documents) !== contentDigest(documentsOf(proposed))) {
    refuse(`${file} is not what the config now wants: delete it, and run "tufseal init" again`);
  }
  return proposed.map((role) => ({ ...role, document: parked.documents.get(role.role) ?? role.document }));
}
