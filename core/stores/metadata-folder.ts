// go-tuf 0.x and Sigstore keep metadata beside `targets/`, and their clients have that URL built in. The engine always
// says `metadata/…`, and this finds where that is. A repository with `metadata/` costs no further request.

import { LIMITS } from "../limits.ts";
import { TIMESTAMP_PATH } from "../metadata/file-names.ts";
import type { Entry, Source, Store, StorePath } from "./store.ts";
import { isStore } from "./store.ts";

const FOLDER = "metadata/";

/** What is metadata at a repository's top, where its owner may keep other files too. */
export const FLAT_METADATA = /^(\d+\.[^/]+\.json|timestamp\.json|downloads\.checked|[0-9a-f]+\.root\.staged)$/;

class MetadataFolder {
  private isFlat: Promise<boolean> | undefined;
  private isSettled = false;
  /** A read of the timestamp that was made to find the folder. It answers the read that follows. */
  private early: ReturnType<Source["read"]> | undefined;

  constructor(private readonly source: Source) {}

  async read(path: StorePath, maxBytes: number, expected?: boolean): ReturnType<Source["read"]> {
    const { early } = this;
    this.early = undefined;
    const found = early && path === TIMESTAMP_PATH && (await early);
    if (found) return found;
    if (this.isSettled || !path.startsWith(FOLDER)) return this.source.read(await this.place(path), maxBytes, expected);
    const reading = this.source.read(path, maxBytes, expected);
    if (path === TIMESTAMP_PATH) this.settle(reading);
    const file = await reading;
    if (file) {
      this.settle(reading);
      return file;
    }
    // Every reader starts with a root or the timestamp.
    if (!this.isFlat && !/[./](root|timestamp)\.json$/.test(path)) return undefined;
    if (!this.isFlat) {
      this.early = this.source.read(TIMESTAMP_PATH, LIMITS.timestampBytes);
      await this.settle(this.early);
    }
    const other = await this.place(path);
    return other === path ? undefined : this.source.read(other, maxBytes, expected);
  }

  async place(path: StorePath): Promise<StorePath> {
    if (!path.startsWith(FOLDER)) return path;
    const isFlat = await (this.isFlat ?? this.settle(this.source.read(TIMESTAMP_PATH, LIMITS.metadataBytes)));
    return isFlat ? path.slice(FOLDER.length) : path;
  }

  /** `usual` is a read in `metadata/` that finds a file in every repository that has the folder. */
  private settle(usual: Promise<unknown>): Promise<boolean> {
    // A store that fails here fails again for the read that needs it, with its own error.
    const has = (path: string) => this.source.read(path, LIMITS.metadataBytes).then(Boolean, () => false);
    this.isFlat ??= usual
      .then(async (file) => !file && ((await has("timestamp.json")) || (await has("1.root.json"))))
      .then(
        (isFlat) => {
          this.isSettled = true;
          return isFlat;
        },
        () => {
          this.isFlat = undefined;
          return false;
        },
      );
    return this.isFlat;
  }
}

export function findingMetadata<T extends Source>(source: T): T {
  const folder = new MetadataFolder(source);
  const overrides: Partial<Store> = { read: (...asked) => folder.read(...asked) };
  if (isStore(source)) Object.assign(overrides, placedWrites(source, folder));
  return new Proxy(source, {
    get(target, name) {
      const value = Reflect.get(Object.hasOwn(overrides, name) ? overrides : target, name);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
}

function placedWrites(store: Store, folder: MetadataFolder): Partial<Store> {
  return {
    create: async (path, bytes) => store.create(await folder.place(path), bytes),
    swap: async (path, bytes, tag) => store.swap(await folder.place(path), bytes, tag),
    mayHaveLanded: (path) => [path, path.replace(FOLDER, "")].some((one) => store.mayHaveLanded?.(one)),
    remove: async (paths) => store.remove(await Promise.all(paths.map((path) => folder.place(path)))),
    placeOf: (path) => folder.place(path),
    async stat(path) {
      const entry = await store.stat(await folder.place(path));
      return entry && { ...entry, path };
    },
    async list(asked): Promise<Entry[]> {
      if ((await folder.place(asked)) === asked) return store.list(asked);
      const files = (await store.list("")).filter(({ path }) => FLAT_METADATA.test(path));
      return files.map((file) => ({ ...file, path: FOLDER + file.path }));
    },
  };
}
