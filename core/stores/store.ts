import type { Content, Digest } from "../artifacts/artifact.ts";
import { hasCode, type TufsealError } from "../errors.ts";

/** Paths are relative to the repository, `/`-separated and unencoded: `metadata/…`, `targets/…`, `pending/…` or `downloads/…`. */
export type StorePath = string;

export interface StoredFile {
  bytes: Buffer;
  /** Opaque; names this content in a later `swap`. */
  tag: string;
}

export interface Entry {
  path: StorePath;
  size: number;
  /** When the file was last written. Where the store cannot tell, a later time, never an earlier one. */
  modified: Date;
  /** Changes with the content, where a listing tells that much. */
  tag?: string;
}

export type Consume<T> = (chunks: AsyncIterable<Uint8Array>, start?: number) => Promise<T>;

/** A repository that can be read. Failures are `TufsealError`s, after bounded retries. */
export interface Source {
  /** For messages and cache keys. Holds no credentials. */
  readonly location: string;
  /**
   * Undefined if the file is absent. A file over `maxBytes` is a `limit` error, found without reading it all.
   * `expected` says that a next root should be there, so that every mirror is asked for it.
   */
  read(path: StorePath, maxBytes: number, expected?: boolean): Promise<StoredFile | undefined>;
  /**
   * Hands an artifact's bytes, as stored, to `consume`, and returns what that returns; undefined if it is absent.
   * A broken transfer or a mirror's bad copy may call `consume` again, from the first byte. `held` is asked before
   * each attempt how many bytes the caller has. A source that can leaves those out, and gives `consume` their number.
   */
  download<T>(path: StorePath, consume: Consume<T>, held?: () => number): Promise<T | undefined>;
  /** After a file was found absent: the server's refusal, if it may as well have been denying access. */
  denialOf?(path: StorePath): TufsealError | undefined;
  /** Warns of what a web server would do to the stored files, where the store can tell. */
  checkServing?(): Promise<void>;
  /** The time by the server's clock, where its replies tell. */
  time?(): Promise<Date | undefined>;
  close(): Promise<void>;
}

export interface Upload {
  content: Content;
  /** Where the content's hash is known already. Other bytes are a `mismatch` error, and are not stored. */
  sha256?: string;
  pathFor(sha256: string): StorePath;
}

/**
 * A repository that can be written. A file appears whole or not at all, and is durable before its call returns.
 *
 * Writes sit between `begin` and `commit`. A store may make each write visible at once (directory, S3), or all of
 * them together at `commit` (git). Either way the store's own reads see its own writes.
 */
export interface Store extends Source {
  /** Moves to the newest state, and forgets uncommitted writes other than uploads. Reads work without it. */
  begin(): Promise<void>;
  /** False if another writer came first and nothing since `begin` took effect. True if there was nothing to do. */
  commit(message: string): Promise<boolean>;
  /** Create-only. False if the path holds other bytes; true if it now holds these, whoever wrote them. */
  create(path: StorePath, bytes: Uint8Array): Promise<boolean>;
  /** Replaces the file if it still has `tag`, or creates it if `tag` is undefined. A lost reply counts as done. */
  swap(path: StorePath, bytes: Uint8Array, tag: string | undefined): Promise<boolean>;
  /** Where a server may ignore the conditions of `create` and `swap`: throws if it does. Tries files of its own. */
  checkConditions?(): Promise<void>;
  /** After a `swap` that gave false: whether it may have landed with its reply lost, and been replaced since. */
  mayHaveLanded?(path: StorePath): boolean;
  /** Hashes and stores artifacts, in parallel, over whatever their paths hold. The bytes stored are the bytes hashed. */
  upload(uploads: readonly Upload[], onBytes: (count: number) => void): Promise<Digest[]>;
  /**
   * Stores an artifact under a second path, as `upload` would, but inside the store. Nothing is hashed: the caller
   * verifies the bytes. False if `from` is absent or the server will not copy: then download and upload instead.
   */
  copy?(from: StorePath, to: StorePath): Promise<boolean>;
  /** Whether the path holds this content, if the store can tell without a download. Otherwise undefined. */
  holds?(path: StorePath, content: Content): Promise<boolean | undefined>;
  /** On a git branch, where listing a file's size fetches it: the paths alone. */
  paths?(folder: StorePath): Promise<StorePath[]>;
  /** True if the store can tell, without reading them, that both paths hold the same bytes. */
  isSameFile?(path: StorePath, other: StorePath): Promise<boolean>;
  /**
   * No web server stands before its files to answer for a folder, so a path in `downloads/` may end in `/`. A server that
   * holds no such file fails the write as `unsupported`.
   */
  readonly namesFolders?: boolean;
  /** Where a path lies in the store, if that can differ: some repositories keep their metadata at the top. */
  placeOf?(path: StorePath): Promise<StorePath>;
  stat(path: StorePath): Promise<Entry | undefined>;
  /** Every file below a folder such as `metadata/`, at any depth. */
  list(folder: StorePath): Promise<Entry[]>;
  /** Absent files are passed over. */
  remove(paths: readonly StorePath[]): Promise<void>;
  /**
   * Like `remove`, for artifacts, but sends and awaits nothing past `deadline` on the clock of `performance.now()`. False
   * if a delete was left out or went unanswered. A store whose removals are part of a commit needs no deadline.
   */
  removeBefore?(paths: readonly StorePath[], deadline: number): Promise<boolean>;
}

/** Whether a store has failed because this caller may not do that to the file, which no retry changes. */
export function isDenial(error: unknown): boolean {
  return hasCode(error, "store") && "denied" in error && error.denied === true;
}

export function isStore(source: Source): source is Store {
  return "swap" in source;
}
