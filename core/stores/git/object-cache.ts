import { createHash } from "node:crypto";
import { mkdir, readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod/mini";
import { sha256 } from "../../metadata/canonical.ts";
import { writeWhole } from "../../whole-file.ts";

/** The trusted metadata has a cache of its own, so a large role is not read from the branch twice. */
const LARGEST_BYTES = 1024 * 1024;
const MOST_BYTES = 8 * 1024 * 1024;

const savedSchema = z.object({
  commit: z.string(),
  objects: z.record(z.string(), z.string()),
  sizes: z.record(z.string(), z.number()),
});
type Saved = z.infer<typeof savedSchema>;

/**
 * The objects that readers needed at the branch's last known commit, so that asking again fetches nothing. Each is
 * checked against its ID. It only saves transfers, so a file that is damaged or cannot be written is passed over.
 */
export class ObjectCache {
  private readonly used: Omit<Saved, "commit"> = { objects: {}, sizes: {} };
  private usedBytes = 0;

  private constructor(
    private readonly file: string,
    private readonly saved: Saved | undefined,
  ) {}

  static async open(cacheFolder: string, location: string): Promise<ObjectCache> {
    const file = join(cacheFolder, "git", `${sha256(location)}.json`);
    const saved = readFile(file, "utf8").then((text) => z.parse(savedSchema, JSON.parse(text)));
    return new ObjectCache(file, await saved.catch(() => undefined));
  }

  get commit(): string | undefined {
    return this.saved && this.bytesOf(this.saved.commit) && this.saved.commit;
  }

  bytesOf(id: string): Buffer | undefined {
    const text = this.saved?.objects[id];
    if (text === undefined) return undefined;
    const bytes = Buffer.from(text, "base64");
    const idAs = (type: string) => createHash("sha1").update(`${type} ${bytes.length}\0`).update(bytes).digest("hex");
    return ["blob", "tree", "commit"].some((type) => idAs(type) === id) ? bytes : undefined;
  }

  sizeOf(id: string): number | undefined {
    return this.bytesOf(id)?.length ?? this.saved?.sizes[id];
  }

  keep(id: string, bytes: Buffer): void {
    if (id in this.used.objects || bytes.length > LARGEST_BYTES || this.usedBytes > MOST_BYTES) return;
    this.used.objects[id] = bytes.toString("base64");
    this.usedBytes += bytes.length;
  }

  keepSize(id: string, size: number): void {
    this.used.sizes[id] = size;
  }

  /** What other readers needed at the same commit stays. */
  async save(commit: string): Promise<void> {
    const earlier = this.saved?.commit === commit ? this.saved : undefined;
    const { objects, sizes } = this.used;
    const text = JSON.stringify({
      commit,
      objects: { ...earlier?.objects, ...objects },
      sizes: { ...earlier?.sizes, ...sizes },
    });
    if (text === JSON.stringify(earlier)) return;
    await mkdir(dirname(this.file), { recursive: true, mode: 0o700 })
      .then(() => writeWhole(this.file, text, { mode: 0o600 }))
      .catch(() => {});
  }
}
