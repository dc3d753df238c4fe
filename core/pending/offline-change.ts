import { hasCode, messageOf, TufsealError } from "../errors.ts";
import { entryChanges } from "../gate/effect.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { FORMAT } from "../metadata/extension.ts";
import { rolePath, TIMESTAMP_PATH } from "../metadata/file-names.ts";
import { claimedBy, readGraph } from "../state/graph.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import type { Source } from "../stores/store.ts";
import { readTextFile } from "../text-file.ts";
import { visitRoles } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { writeNamedFile } from "../whole-file.ts";
import { parseChangeJson } from "./change-json.ts";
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

export async function offlineChangeOf(live: Repository, proposal: ValidProposal): Promise<OfflineChange> {
  const files: Record<string, string> = {};
  for (let version = live.root.signed.version; version > 0; version--) {
    const file = await live.source.read(rolePath("root", version), LIMITS.rootBytes);
    if (file) files[rolePath("root", version)] = file.bytes.toString();
  }
  files[TIMESTAMP_PATH] = live.timestamp.bytes.toString();
  files[rolePath("snapshot", live.snapshot.signed.version)] = live.snapshot.bytes.toString();
  const proposals = [...proposal.ancestors, proposal];
  const overlay = new RoleOverlay(live);
  const graph = await readGraph(overlay, { bins: proposal.changesTrust, unsigned: true });
  const needed = [...graph].flatMap(([role, node]) => (claimedBy(node) ? [role] : []));
  // The signer works out the change's effect too, for which it looks up each name before and after.
  for (const { name } of proposals.flatMap(({ changesTrust, revisions }) =>
    changesTrust ? [] : revisions.flatMap(entryChanges),
  )) {
    await visitRoles(overlay.passingOver(), name, ({ role }) => {
      needed.push(role);
      return false;
    });
  }
  for (const role of new Set([...needed, ...proposals.flatMap(({ documents }) => [...documents.keys()])])) {
    const document = await overlay.latest(role);
    if (document) files[rolePath(role, document.signed.version)] = document.bytes.toString();
  }
  return { role: proposal.queue, proposals: proposals.map((one) => storedWith(one, one.roles)), files };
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
