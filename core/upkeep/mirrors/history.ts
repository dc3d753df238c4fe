import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Document, Root, Snapshot } from "../../metadata/documents.ts";
import { digestOf, parseDocument } from "../../metadata/envelope.ts";
import { extensionOf, signedAt } from "../../metadata/extension.ts";
import { rolePath } from "../../metadata/file-names.ts";
import { departureFromState } from "../../trust/history.ts";
import type { Repository } from "../../trust/repository.ts";

/** A mirror that is further behind gets a lag that is too short. */
const MOST_SNAPSHOTS = 256;

export type Comparison =
  | { departure: "ahead" | "different"; evidence: string }
  /** When the store moved on from the snapshot that is served, at the latest. */
  | { replacedAt?: number };

/** Whether a mirror serves a state that the store has had. */
export async function compareHistories(served: Repository, live: Repository): Promise<Comparison> {
  for (const role of ["root", "snapshot", "timestamp"] as const) {
    const [theirs, ours] = [served[role].signed.version, live[role].signed.version];
    if (theirs > ours)
      return { departure: "ahead", evidence: `serves ${role} ${theirs}, while the store has only ${ours}` };
  }
  const different = (role: "root" | "snapshot" | "timestamp"): Comparison => ({
    departure: "different",
    evidence: `serves a ${role} ${served[role].signed.version} that is not in the store's history`,
  });
  if (await isUnlikeStored(live, served.root)) return different("root");

  const { version } = served.snapshot.signed;
  let [at, replacedAt]: [Document<Snapshot> | undefined, number | undefined] = [live.snapshot, undefined];
  for (let steps = 0; at && at.signed.version > version; steps++) {
    replacedAt = signedAt(at.signed);
    const previous: ReturnType<typeof extensionOf>["previous"] = extensionOf(at.signed).previous;
    if (previous && previous.version <= version) {
      // `recover` leaves out of the chain what it went back from.
      if (previous.sha256 !== digestOf(served.snapshot)) return different("snapshot");
      break;
    }
    at = previous && steps < MOST_SNAPSHOTS ? await stored(live, "snapshot", previous.version) : undefined;
  }
  const isSettled = at && at.signed.version > version;
  if (!isSettled && (await isUnlikeStored(live, served.snapshot))) return different("snapshot");
  return departureFromState(served, live) ? different("timestamp") : { replacedAt };
}

/** False also where `gc` has removed that version. */
async function isUnlikeStored(live: Repository, document: Document<Root | Snapshot>): Promise<boolean> {
  const { _type: role, version } = document.signed;
  const own = live[role].signed.version === version ? live[role] : await stored(live, role, version);
  return !!own && digestOf(own) !== digestOf(document);
}

async function stored<Role extends "root" | "snapshot">({ source }: Repository, role: Role, version: number) {
  const path = rolePath(role, version);
  const file = await source.read(path, LIMITS.metadataBytes);
  try {
    return file && parseDocument(file.bytes, role, path);
  } catch (error) {
    if (error instanceof TufsealError) return undefined;
    throw error;
  }
}
