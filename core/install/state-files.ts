// Reads and writes the state of a synced folder, and the record of each release in it.
import { mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as z from "zod/mini";
import { hasCode, messageOf, systemCode, TufsealError } from "../errors.ts";
import { settingsSchema } from "../schema/settings.ts";
import { validate } from "../schema/validate.ts";
import { writeWhole } from "../whole-file.ts";
import type { Contents, Item } from "./contents.ts";
import { LAYOUT, type ReleaseRecord, type SyncState } from "./layout.ts";
import { selectionSchema } from "./remembered.ts";

export const RELEASE_ID = /^[A-Za-z0-9][\w.+-]{0,99}$/;

/** An installer's record has no `contents`, since it does not hash what it unpacks. */
export interface Installed extends ReleaseRecord {
  contents?: Contents;
}

const id = z.optional(z.string().check(z.regex(RELEASE_ID, "must be the name of a folder in releases")));

const stateSchema = z.strictObject({
  format: z.literal(1),
  settings: settingsSchema,
  selection: selectionSchema,
  pin: z.optional(z.string()),
  ...{ current: id, previous: id, next: id, spare: id },
  needs_command: z.optional(z.literal(true)),
});

/** PowerShell starts a file with a byte order mark. */
function readJson(file: string) {
  return JSON.parse(readFileSync(file, "utf8").replace(/^\ufeff/, ""));
}

function writeJson(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true });
  writeWhole(file, `${text}\n`, { flush: true });
}

export function readState(dir: string): SyncState | undefined {
  const file = join(dir, LAYOUT.state);
  try {
    const state = readJson(file);
    if (state?.format > 1) throw new TufsealError("unsupported", `${file} was written by a later tufseal: upgrade`);
    return validate(stateSchema, state);
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(systemCode(error) ?? "")) return undefined;
    if (hasCode(error, "unsupported")) throw error;
    if (!(error instanceof SyntaxError || error instanceof TufsealError))
      throw new TufsealError("store", `cannot read ${file}: ${messageOf(error)}`);
    const problem = `${file} is damaged (${error instanceof SyntaxError ? "it is not JSON" : messageOf(error)})`;
    throw new TufsealError("malformed", `${problem}: remove that file, and give the store and the selection again`);
  }
}

export function writeState(dir: string, state: SyncState): void {
  writeJson(join(dir, LAYOUT.state), JSON.stringify(state, null, 2));
}

export function recordFile(dir: string, id: string): string {
  return join(dir, LAYOUT.records, `${id}.json`);
}

/** A damaged record is as good as none: the release is then installed again. */
export function readRecord(dir: string, id: string): Installed | undefined {
  try {
    const { release, targets, contents } = readJson(recordFile(dir, id));
    const isTarget = ({ name, path, sha256 }: Record<string, unknown>) =>
      typeof name === "string" && typeof path === "string" && /^[0-9a-f]{64}$/.test(String(sha256));
    const isItem = ([, item]: [string, Item]) => "hashes" in item || "link" in item || "folder" in item;
    if (typeof release !== "string" || !targets.every(isTarget) || contents?.every(isItem) === false) return undefined;
    return { release, targets, contents: contents && new Map(contents) };
  } catch {
    return undefined;
  }
}

export function writeRecord(dir: string, id: string, { release, targets, contents }: Installed): void {
  writeJson(recordFile(dir, id), JSON.stringify({ release, targets, contents: contents && [...contents] }));
}
