import { signRoles } from "../commit/signing.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import type { Document, Root } from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { rolePath } from "../metadata/file-names.ts";
import type { ApproveResult } from "../results.ts";
import { differences } from "../roles/differences/index.ts";
import { nameKeys, refsOf } from "../roles/key-names.ts";
import { keyRefsOf } from "../roles/wanted-keys.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { confirmation } from "../state/confirm.ts";
import { Keyring } from "../state/keyring.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { openPin } from "../trust/pin-settings.ts";
import { readRepository } from "../trust/repository.ts";
import { holdsKey, noKeyFor, refuseUnreviewed, validChain } from "./choose.ts";
import { describeProposals, reviewOf } from "./describe.ts";
import type { ValidProposal } from "./judge.ts";
import { type OfflineChange, readOfflineChange, sourceOf, writeOfflineChange } from "./offline-change.ts";
import { storedWith } from "./proposal.ts";

/** Signs an exported change, with no store and no network. */
export async function approveFile(
  session: Session,
  file: string,
  { expect, yes, with_earlier: withEarlier }: Input<"approve">,
): Promise<ApproveResult> {
  const { host } = session;
  const offline = await readOfflineChange(file);
  if (typeof offline === "string")
    throw new TufsealError("malformed", `${file} was not written by "tufseal approve --export"`);
  const { overlay, caution } = await overlayOf(session, offline, file);
  const chain = await validChain(overlay, offline, host.now());
  const head = chain.at(-1) as ValidProposal;
  if (expect && !head.digest.startsWith(expect)) {
    throw new TufsealError("refused", `${file} holds the change ${head.digest}, not ${expect}: nothing was signed`);
  }
  const keyring = await localKeyring(session);
  await keyring.open("root");
  await nameKeys(
    session,
    keyring,
    refsOf(session).filter((ref) => !ref.startsWith("vault:")),
  );
  if (!holdsKey(keyring, head)) throw noKeyFor(keyring, head);
  if (expect && !withEarlier) refuseUnreviewed(keyring, [head]);

  const shown = reviewOf(`Sign ${file}`, chain, keyring);
  const root = head.documents.get("root")?.signed;
  if (caution) shown.notes.push(caution);
  if (caution && (yes || expect)) host.emit({ type: "warning", message: caution });
  // With nothing to check the old root against, a difference could hide a key, so the whole new root is shown.
  if (caution && root && overlay.live) {
    const whole = differences([{ role: "root", owner: "root", before: undefined, after: root }], keyring);
    shown.notes.push(
      ...whole.map(
        ({ role, subject, detail }) => `the new root gives ${role}: ${subject === "key" ? "key " : ""}${detail}`,
      ),
    );
  }
  await confirmation(host, yes || expect !== undefined)(shown);

  const signed = {
    ...offline,
    proposals: await Promise.all(chain.map(async (one) => storedWith(one, await signRoles(keyring, one.roles)))),
  };
  writeOfflineChange(file, signed);
  const pending = describeProposals((await validChain(overlay, signed, host.now())).slice(-1), keyring);
  return { outcome: "signed", roles: [], pending, digests: [head.digest], file };
}

async function overlayOf(
  { settings, host }: Session,
  offline: OfflineChange,
  file: string,
): Promise<{ overlay: RoleOverlay; caution?: string }> {
  const source = sourceOf(offline, file);
  const first = await source.read(rolePath("root", 1), LIMITS.rootBytes);
  const now = host.now();
  const pin = await openPin(settings.trust, now).catch((error: unknown) => {
    if (!hasCode(error, "untrusted")) throw error;
  });
  const pinned = pin && !pin.firstUse;
  if (!first && !pinned)
    return { overlay: new RoleOverlay(undefined), caution: "this is a new repository's first version" };
  if (!first) {
    const problem = `${file} starts a new repository, and is no change to the one that is pinned here`;
    throw new TufsealError("untrusted", `${problem}: nothing was signed. To start one, leave out the pin`);
  }
  const root: Document<Root> = pinned ? await pin.root(source) : parseDocument(first.bytes, "root", "the first root");
  const overlay = new RoleOverlay(await readRepository(source, root, { now, acceptExpired: true }));
  const caution = `no root is pinned here (--root), so the file is not checked against your repository. Check that its first root is yours: SHA-256 ${sha256(first.bytes)}`;
  return pinned ? { overlay } : { overlay, caution };
}

/** Of the config's keys, only those on this machine. */
async function localKeyring(session: Session): Promise<Keyring> {
  const provider = await session.keys();
  const { settings, layout } = session;
  const local = layout && !settings.keys ? keyRefsOf(layout).filter((ref) => !ref.startsWith("vault:")) : [];
  const present = await Promise.all(
    local.map(async (ref) => ("absent" in (await provider.versions(ref)) ? [] : [ref])),
  );
  return new Keyring(provider, settings.keys ?? present.flat(), undefined);
}
