import { hasCode, messageOf, TufsealError } from "../errors.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { FORMAT } from "../metadata/extension.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import type { Source } from "../stores/store.ts";
import { readTextFile } from "../text-file.ts";
import { Repository } from "../trust/repository.ts";
import { TrustedSet } from "../trust/trusted-set.ts";
import { writeNamedFile } from "../whole-file.ts";
import { parseChangeJson } from "./change-json.ts";
import { validChain } from "./choose.ts";
import type { ValidProposal } from "./judge.ts";
import { decodeProposal, encodeProposal, type Parked, storedWith } from "./proposal.ts";

const KIND = "tufseal-change";

/** A change on its way to and from a machine with no network. */
export interface OfflineChange {
  role: string;
  /** The change, after those that it builds on. */
  proposals: Parked[];
  /** The metadata that it builds on, so that the signer verifies and compares for itself. Empty before version 1. */
  files: Record<string, string>;
}

/** Reviews the change as its signer will, and keeps each file that the review reads. */
export async function offlineChangeOf(live: Repository, proposal: ValidProposal): Promise<OfflineChange> {
  const files: Record<string, string> = { [TIMESTAMP_PATH]: live.timestamp.bytes.toString() };
  const read: Source["read"] = async (path, maxBytes) => {
    const file = await live.source.read(path, maxBytes);
    if (file) files[path] = file.bytes.toString();
    return file;
  };
  for (let version = live.root.signed.version; version > 0; version--)
    await read(rolePath("root", version), LIMITS.rootBytes);
  const proposals = [...proposal.ancestors, proposal].map((one) => storedWith(one, one.roles));
  const change = { role: proposal.queue, proposals, files };
  const source = { ...sourceOf(change, live.source.location), read };
  const { policy } = live.trusted;
  const reviewed = await Repository.at(source, new TrustedSet(live.root, policy), live.timestamp.bytes, policy);
  await validChain(new RoleOverlay(reviewed), change, policy.now);
  return change;
}

/** The metadata in the file, as a repository to read. */
export function sourceOf({ files }: OfflineChange, location: string): Source {
  return {
    location,
    async read(path, maxBytes) {
      const text = Object.hasOwn(files, path) ? files[path] : undefined;
      if (text === undefined) return undefined;
      if (Buffer.byteLength(text) <= maxBytes) return { bytes: Buffer.from(text), tag: sha256(text) };
      throw new TufsealError("limit", `${path} in ${location} is over the limit of ${maxBytes} bytes`);
    },
    download: async () => undefined,
    close: async () => {},
  };
}

/** The file as a change, or its text if it is something else. */
export async function readOfflineChange(file: string): Promise<OfflineChange | string> {
  const text = await readTextFile(file, "the change", LIMITS.metadataBytes);
  let stored: unknown;
  try {
    stored = parseChangeJson(Buffer.from(text), file);
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    throw new TufsealError("malformed", `${file} is not JSON: give a file that "tufseal approve --export" wrote`);
  }
  if (!isObject(stored) || stored.kind !== KIND) return text;
  const { format, role, proposals, files } = stored;
  if (format !== FORMAT) throw new TufsealError("unsupported", `${file} has format ${format}: upgrade tufseal`);
  const texts = isObject(files) && Object.values(files).every((one) => typeof one === "string");
  try {
    if (typeof role !== "string" || !Array.isArray(proposals) || !proposals.length || !texts)
      throw new Error("a part is missing");
    if (proposals.length > LIMITS.proposalsPerRole)
      throw new Error(`it holds over the limit of ${LIMITS.proposalsPerRole} changes`);
    return { role, proposals: proposals.map(decodeProposal), files: files as Record<string, string> };
  } catch (error) {
    throw new TufsealError("malformed", `${file} is damaged (${messageOf(error)}): export the change again`);
  }
}

/** Atomic, so that a failure never costs the signatures that the file holds. */
export function writeOfflineChange(file: string, { role, proposals, files }: OfflineChange): void {
  const stored = { kind: KIND, format: FORMAT, role, proposals: proposals.map(encodeProposal), files };
  writeNamedFile(file, `${JSON.stringify(stored, undefined, 2)}\n`);
}
