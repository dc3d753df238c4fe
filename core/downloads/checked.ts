import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { CHECKED_DOWNLOADS_PATH } from "../metadata/download-names.ts";
import type { Entry, Source, Store } from "../stores/store.ts";

/**
 * The downloads that were read and found right, one a line. A line holds only while the store describes the file as it
 * did then, so a record that is lost, late or denied costs time and nothing else.
 */
export class CheckedDownloads {
  private readonly found = new Set<string>();

  private constructor(
    private readonly stored: ReadonlySet<string>,
    private readonly tag: string | undefined,
    private readonly isIgnored: boolean,
  ) {}

  static async read(source: Source, isIgnored = false): Promise<CheckedDownloads> {
    const file = await source.read(CHECKED_DOWNLOADS_PATH, LIMITS.unlistedBytes).catch(passOver);
    return new CheckedDownloads(new Set(file?.bytes.toString().split("\n").filter(Boolean)), file?.tag, isIgnored);
  }

  has(file: Entry, hash: string): boolean {
    return !this.isIgnored && this.stored.has(lineOf(file, hash));
  }

  add(file: Entry, hash: string): void {
    this.found.add(lineOf(file, hash));
  }

  /** Keeps what this job has added, and nothing else. */
  async save(store: Store): Promise<void> {
    const lines = [...this.found].sort();
    if (lines.length === this.stored.size && lines.every((line) => this.stored.has(line))) return;
    await store.swap(CHECKED_DOWNLOADS_PATH, Buffer.from(lines.join("\n")), this.tag).catch(passOver);
  }
}

function lineOf({ path, size, modified, tag = "-" }: Entry, hash: string): string {
  return [hash, size, modified.getTime(), tag, path].join(" ");
}

function passOver(error: unknown): undefined {
  if (!(error instanceof TufsealError)) throw error;
}
