import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Source } from "../stores/store.ts";
import { MissingFile } from "../trust/repository.ts";
import type { TreeHead } from "./checkpoint.ts";
import {
  countAt,
  type Edge,
  HASH_BYTES,
  type Level,
  leafHash,
  levelsOf,
  MOST_ENTRY_BYTES,
  rootOfEdge,
  rootOver,
  splitEntries,
  splitHashes,
  TILE_WIDTH,
  tilePath,
} from "./merkle.ts";

const RESTORE = "Restore history/ from a backup or a clone";

export function missingFromLog({ location }: Source, path: string): TufsealError {
  return new MissingFile("store", `${path} belongs to the log, but is missing from ${location}. ${RESTORE}`);
}

export function alteredInLog(path: string): TufsealError {
  return new TufsealError("mismatch", `${path} does not match the log's checkpoint: it was altered. ${RESTORE}`);
}

/** One size of a stored Merkle tree. Every hash and entry that it gives has been checked against the root. */
export class Tree {
  readonly #tiles = new Map<string, Promise<Buffer[]>>();
  #edge: Promise<Buffer[][]> | undefined;

  /** Without a root, the caller checks what it builds from the edge. */
  constructor(
    private readonly source: Source,
    readonly folder: string,
    readonly size: number,
    private readonly root: TreeHead["root"] | undefined,
  ) {}

  get bundles(): number {
    return Math.ceil(this.size / TILE_WIDTH);
  }

  async bundle(index: number): Promise<Buffer[]> {
    const [entries, hashes] = await Promise.all([this.#read("entries", index), this.#tile(0, index)]);
    const altered = entries.findIndex((entry, at) => !hashes[at]?.equals(leafHash(entry)));
    if (altered < 0) return entries;
    throw alteredInLog(`entry ${index * TILE_WIDTH + altered} in ${this.#pathOf("entries", index)}`);
  }

  async edge(): Promise<Edge> {
    const isPartial = this.size % TILE_WIDTH > 0;
    const [entries, tiles] = await Promise.all([isPartial ? this.bundle(this.bundles - 1) : [], this.#partialTiles()]);
    return { size: this.size, entries, tiles };
  }

  /** Whether the tree that had this size and root is the start of this one. */
  async extends({ size, root }: Pick<TreeHead, "size" | "root">): Promise<boolean> {
    if (size > this.size) return false;
    const edge = levelsOf(size).map(async (level) => {
      const count = countAt(level, size);
      const width = count % TILE_WIDTH;
      return width === 0 ? [] : (await this.#tile(level, Math.floor(count / TILE_WIDTH))).slice(0, width);
    });
    return rootOfEdge(await Promise.all(edge)).toString("base64") === root;
  }

  async entriesFrom(start: number): Promise<Buffer[]> {
    const first = Math.floor(start / TILE_WIDTH);
    const indexes = Array.from({ length: this.bundles - first }, (_, at) => first + at);
    return (await mapLimited(indexes, DEFAULT_PARALLEL, (index) => this.bundle(index)))
      .flat()
      .slice(start % TILE_WIDTH);
  }

  /** The partial tiles prove each other, since together they give the root. */
  #partialTiles(): Promise<Buffer[][]> {
    const read = async () => {
      const places = levelsOf(this.size).map(
        (level) => [level, Math.floor(countAt(level, this.size) / TILE_WIDTH)] as const,
      );
      const filled = places.filter((place) => this.#widthOf(...place) > 0);
      const edge = await Promise.all(places.map((place) => (filled.includes(place) ? this.#read(...place) : [])));
      if (this.root === undefined || rootOfEdge(edge).toString("base64") === this.root) return edge;
      throw alteredInLog(filled.map((place) => this.#pathOf(...place)).join(" or "));
    };
    this.#edge ??= read();
    return this.#edge;
  }

  /** A full tile is proved by its hash in the tile above. */
  #tile(level: number, index: number): Promise<Buffer[]> {
    const read = async () => {
      if (this.#widthOf(level, index) < TILE_WIDTH) return (await this.#partialTiles())[level] as Buffer[];
      const [tile, above] = await Promise.all([
        this.#read(level, index),
        this.#tile(level + 1, Math.floor(index / TILE_WIDTH)),
      ]);
      if (above[index % TILE_WIDTH]?.equals(rootOver(tile))) return tile;
      throw alteredInLog(this.#pathOf(level, index));
    };
    const tile = this.#tiles.get(`${level}/${index}`) ?? read();
    this.#tiles.set(`${level}/${index}`, tile);
    return tile;
  }

  /** `gc` removes a partial tile once the full one is there. */
  async #read(level: Level, index: number): Promise<Buffer[]> {
    const [width, path] = [this.#widthOf(level, index), this.#pathOf(level, index)];
    const most = TILE_WIDTH * (level === "entries" ? MOST_ENTRY_BYTES + 2 : HASH_BYTES);
    const own = await this.source.read(path, most);
    const full = this.folder + tilePath(level, index, TILE_WIDTH);
    const file = own ?? (width < TILE_WIDTH ? await this.source.read(full, most) : undefined);
    if (!file) throw missingFromLog(this.source, path);
    const items = (level === "entries" ? splitEntries : splitHashes)(file.bytes);
    if (items?.length !== (own ? width : TILE_WIDTH)) throw alteredInLog(own ? path : full);
    return items.slice(0, width);
  }

  #widthOf(level: Level, index: number): number {
    return Math.min(TILE_WIDTH, countAt(level, this.size) - index * TILE_WIDTH);
  }

  #pathOf(level: Level, index: number): string {
    return this.folder + tilePath(level, index, this.#widthOf(level, index));
  }
}
