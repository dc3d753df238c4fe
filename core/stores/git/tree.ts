import { TufsealError } from "../../errors.ts";
import type { Objects } from "./objects.ts";

export interface TreeEntry {
  type: "file" | "folder" | "submodule";
  id: string;
}

const TYPES: Record<string, TreeEntry["type"]> = { "40000": "folder", "160000": "submodule" };
const ID_BYTES = 20;

/** The branch at one commit. A folder is fetched when a path leads through it. Paths are from the branch's top. */
export class Tree {
  private readonly listings = new Map<string, Promise<Map<string, TreeEntry>>>();
  private cameWithSmallFiles: Promise<string[]> | undefined;

  constructor(
    private readonly objects: Objects,
    /** Undefined while the branch does not exist. */
    readonly commit: string | undefined,
    /** The folders that are fetched together, with their small files, since a job reads several of those in turn. */
    private readonly metadataFolders: readonly string[],
  ) {}

  async entryAt(path: string): Promise<TreeEntry | undefined> {
    const folder = folderOf(path);
    return (await this.entriesIn(folder)).get(path.slice(folder.length));
  }

  async fileAt(path: string): Promise<string | undefined> {
    const entry = await this.entryAt(path);
    return entry?.type === "file" ? entry.id : undefined;
  }

  /** By name. `folder` is empty, or ends in `/`. */
  entriesIn(folder: string): Promise<Map<string, TreeEntry>> {
    const listing = this.listings.get(folder) ?? this.list(folder);
    this.listings.set(folder, listing);
    return listing;
  }

  /** The blob ID of each file at any depth. The folders of one level share a fetch. */
  async filesBelow(top: string, skips: (folder: string) => boolean = () => false): Promise<Map<string, string>> {
    const files = new Map<string, string>();
    for (let level = [top]; level.length > 0; ) {
      const listings = await Promise.all(level.map(async (folder) => [folder, await this.entriesIn(folder)] as const));
      level = [];
      for (const [folder, entries] of listings) {
        for (const [name, { type, id }] of entries) {
          if (type === "file") files.set(folder + name, id);
          else if (type === "folder" && !skips(`${folder}${name}/`)) level.push(`${folder}${name}/`);
        }
      }
    }
    return files;
  }

  /** Whether the server held a file back for its size, when it sent the small files beside it. */
  async wasHeldBack(path: string, id: string): Promise<boolean> {
    const folder = await this.idOf(folderOf(path));
    const sent = (await this.cameWithSmallFiles) ?? [];
    return folder !== undefined && sent.includes(folder) && !(await this.objects.isAtHand(id));
  }

  /** Git would silently replace a file that stands where a folder is needed, and the other way round. */
  async checkRoomFor(path: string, isGoing: (file: string) => boolean): Promise<void> {
    for (const step of [...[...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index)), path]) {
      const entry = await this.entryAt(step);
      if (!entry) return;
      if (entry.type === (step === path ? "file" : "folder")) continue;
      const files = entry.type === "folder" ? [...(await this.filesBelow(`${step}/`)).keys()] : [step];
      if (files.length > 0 && files.every(isGoing)) return;
      throw new TufsealError("refused", `cannot write ${path}: ${step} in the branch is in the way; move it first`);
    }
  }

  private async idOf(folder: string): Promise<string | undefined> {
    if (folder === "") return this.commit && /^tree (\w+)/.exec((await this.objects.read(this.commit)).toString())?.[1];
    const entry = await this.entryAt(folder.slice(0, -1));
    return entry?.type === "folder" ? entry.id : undefined;
  }

  private async list(folder: string): Promise<Map<string, TreeEntry>> {
    const id = await this.idOf(folder);
    if (!id) return new Map();
    if (this.metadataFolders.includes(folder)) {
      this.cameWithSmallFiles ??= Promise.all(this.metadataFolders.map((one) => this.idOf(one))).then((ids) =>
        this.objects.fetchWithSmallFiles(ids.filter((one) => one !== undefined)),
      );
      await this.cameWithSmallFiles;
    }
    return parseTree(await this.objects.read(id));
  }
}

function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/") + 1);
}

/** Each entry is a mode, a space, a name, a zero byte and an ID. */
function parseTree(bytes: Buffer): Map<string, TreeEntry> {
  const entries = new Map<string, TreeEntry>();
  for (let start = 0, end = bytes.indexOf(0); end >= 0; start = end + 1 + ID_BYTES, end = bytes.indexOf(0, start)) {
    const [, mode = "", name = ""] = /^0*(\d+) (.*)$/s.exec(bytes.toString("utf8", start, end)) ?? [];
    entries.set(name, { type: TYPES[mode] ?? "file", id: bytes.toString("hex", end + 1, end + 1 + ID_BYTES) });
  }
  return entries;
}
