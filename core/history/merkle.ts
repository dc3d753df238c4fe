// RFC 6962's Merkle tree, laid out as c2sp.org/tlog-tiles describes. No I/O.
import { createHash } from "node:crypto";

export const TILE_WIDTH = 256;
export const HASH_BYTES = 32;
export const MOST_ENTRY_BYTES = 65_535;

/** A level of hashes, or the entries themselves. */
export type Level = number | "entries";

export function leafHash(entry: Uint8Array): Buffer {
  return createHash("sha256").update(Buffer.of(0)).update(entry).digest();
}

/** The root over these subtrees, of which only the last may be smaller than the others. */
export function rootOver(hashes: readonly Buffer[]): Buffer {
  if (hashes.length <= 1) return hashes[0] ?? createHash("sha256").digest();
  const split = 2 ** (31 - Math.clz32(hashes.length - 1));
  const halves = [hashes.slice(0, split), hashes.slice(split)].map(rootOver);
  return createHash("sha256")
    .update(Buffer.concat([Buffer.of(1), ...halves]))
    .digest();
}

/** A tree's root, from the partial tile at each of its levels, lowest first. */
export function rootOfEdge(edge: readonly (readonly Buffer[])[]): Buffer {
  let below: Buffer[] = [];
  for (const tile of edge) if (tile.length > 0) below = [rootOver([...tile, ...below])];
  return rootOver(below);
}

/** How many hashes or entries a tree of this size has at a level. */
export function countAt(level: Level, size: number): number {
  return level === "entries" ? size : Math.floor(size / TILE_WIDTH ** level);
}

export function levelsOf(size: number): number[] {
  const levels: number[] = [];
  while (countAt(levels.length, size) > 0) levels.push(levels.length);
  return levels;
}

export function tilePath(level: Level, index: number, width: number): string {
  const digits = `${index}`;
  const padded = digits.padStart(Math.ceil(digits.length / 3) * 3, "0");
  return `tile/${level}/${padded.replace(/\d{3}(?=\d)/g, "x$&/")}${width < TILE_WIDTH ? `.p/${width}` : ""}`;
}

export function joinEntries(entries: readonly Buffer[]): Buffer {
  return Buffer.concat(entries.flatMap((entry) => [Buffer.of(entry.length >> 8, entry.length & 255), entry]));
}

/** Undefined if the last entry is cut short. */
export function splitEntries(bundle: Buffer): Buffer[] | undefined {
  const entries: Buffer[] = [];
  let at = 0;
  while (at + 2 <= bundle.length) {
    const end = at + 2 + bundle.readUInt16BE(at);
    entries.push(bundle.subarray(at + 2, end));
    at = end;
  }
  return at === bundle.length ? entries : undefined;
}

export function splitHashes(tile: Buffer): Buffer[] | undefined {
  if (tile.length % HASH_BYTES !== 0) return undefined;
  return Array.from({ length: tile.length / HASH_BYTES }, (_, at) => {
    return tile.subarray(at * HASH_BYTES, (at + 1) * HASH_BYTES);
  });
}

/** All of a tree that appending needs: its partial bundle, and its partial tiles, lowest first. */
export interface Edge {
  size: number;
  entries: readonly Buffer[];
  tiles: readonly (readonly Buffer[])[];
}

export const EMPTY_EDGE: Edge = { size: 0, entries: [], tiles: [] };

/** The tree with more entries, and the files that it adds. Whoever appends these entries writes the same bytes. */
export function extended(edge: Edge, added: readonly Buffer[]) {
  const size = edge.size + added.length;
  const files = new Map<string, Buffer>();
  const lay = (level: Level, all: readonly Buffer[]): Buffer[][] => {
    const first = Math.floor(countAt(level, edge.size) / TILE_WIDTH);
    const tiles: Buffer[][] = [];
    for (let at = 0; at < all.length; at += TILE_WIDTH) tiles.push(all.slice(at, at + TILE_WIDTH));
    for (const [at, tile] of tiles.entries())
      files.set(tilePath(level, first + at, tile.length), (level === "entries" ? joinEntries : Buffer.concat)(tile));
    return tiles;
  };
  lay("entries", [...edge.entries, ...added]);
  const partial = [...edge.tiles];
  for (let level = 0, hashes = added.map(leafHash); hashes.length > 0; level++) {
    const tiles = lay(level, [...(partial[level] ?? []), ...hashes]);
    partial[level] = tiles.find((tile) => tile.length < TILE_WIDTH) ?? [];
    hashes = tiles.filter((tile) => tile.length === TILE_WIDTH).map(rootOver);
  }
  return { size, root: rootOfEdge(partial).toString("base64"), files };
}
