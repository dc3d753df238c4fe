import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf, systemCode, TufsealError } from "../errors.ts";
import {
  type Document,
  isTopRole,
  type Root,
  type Snapshot,
  type Timestamp,
  type TopRole,
} from "../metadata/documents.ts";
import { parseDocument } from "../metadata/envelope.ts";
import { writeWhole } from "../whole-file.ts";

/** Trusted metadata, one unversioned file for each role, byte for byte as served. Verified again on every use. */
export class MetadataCache {
  /** The files that guard against rollback, as this run knows them. */
  private readonly floor = new Map<string, Buffer | undefined>();

  /** `onFailure` hears of a folder that cannot be read or written; if it returns, the update goes on without. */
  constructor(
    readonly folder: string,
    private readonly onFailure: (error: TufsealError) => void,
  ) {
    // Read before the repository is: what another process saves later may rightly be newer than what this run fetches.
    for (const role of ["root", "timestamp", "snapshot"]) this.floor.set(role, this.read(role));
  }

  load(role: string): Buffer | undefined {
    return this.floor.has(role) ? this.floor.get(role) : this.read(role);
  }

  private read(role: string): Buffer | undefined {
    try {
      return readFileSync(this.pathOf(role));
    } catch (error) {
      if (systemCode(error) !== "ENOENT") this.fail(error);
      return undefined;
    }
  }

  /** Atomic, so that another process reads the old file or the new one. */
  save(role: string, bytes: Buffer): void {
    if (this.floor.has(role)) this.floor.set(role, bytes);
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      writeWhole(this.pathOf(role), bytes, { flush: role === "root" });
    } catch (error) {
      this.fail(error);
    }
  }

  /** Saves a file that guards against rollback, unless another process has put a newer one in its place. */
  advance({ signed: { _type: role, version }, bytes }: Document<Root | Timestamp | Snapshot>): void {
    const seen = this.floor.get(role);
    const current = this.read(role);
    this.floor.set(role, bytes);
    if (current?.equals(bytes)) return;
    if (current && !seen?.equals(current) && versionOf(current, role) > version) return;
    this.save(role, bytes);
  }

  forget(role: "timestamp" | "snapshot"): void {
    this.floor.set(role, undefined);
    try {
      rmSync(this.pathOf(role), { force: true });
    } catch (error) {
      this.fail(error);
    }
  }

  private pathOf(role: string): string {
    const escaped = (character: string): string => `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
    // Where file names ignore case, a delegated role named "Root" would replace the trusted root.
    const unsafe = isTopRole(role.toLowerCase()) ? /[A-Z]/g : /[!'()*]/g;
    return join(this.folder, `${encodeURIComponent(role).replace(unsafe, escaped)}.json`);
  }

  private fail(error: unknown): void {
    const advice = "name another folder with the cache setting";
    this.onFailure(new TufsealError("store", `cannot use the cache ${this.folder} (${messageOf(error)}): ${advice}`));
  }
}

function versionOf(bytes: Buffer, role: TopRole): number {
  try {
    return parseDocument(bytes, role, role).signed.version;
  } catch {
    return 0;
  }
}
