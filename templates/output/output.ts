import { resolve } from "node:path";
import { type Files, markOf } from "./folder.ts";

/** Collects the generated files. A path is taken from the output folder, unless it is absolute. */
export class Output {
  readonly files: Files = new Map();
  /** Those that may hold files of earlier runs. */
  readonly folders: string[];
  readonly #out: string;

  constructor(out: string, folders: string[]) {
    this.#out = out;
    this.folders = folders.map((folder) => this.pathOf(folder));
  }

  pathOf(path: string): string {
    return resolve(this.#out, path);
  }

  /** Each document becomes bytes at once: holding thousands of them keeps the garbage collector busy. */
  add(path: string, body: string, head = ""): void {
    this.files.set(this.pathOf(path), Buffer.from(`${head}# ${markOf(path)}\n${body}`));
  }

  addPage(path: string, markdown: string): void {
    this.files.set(this.pathOf(path), Buffer.from(`<!-- ${markOf(path)} -->\n${markdown}`));
  }

  addJson(path: string, value: object): void {
    this.files.set(this.pathOf(path), Buffer.from(`${JSON.stringify(value, null, 2)}\n`));
  }
}
