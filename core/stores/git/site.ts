import { quoteName } from "../../artifacts/names.ts";
import { DOWNLOADS } from "../../metadata/download-names.ts";
import { FLAT_METADATA } from "../metadata-folder.ts";
import { type Blob, blobOf } from "./import.ts";
import type { Tree } from "./tree.ts";

/** By path from the branch's top. Undefined is a removal. */
type Changes = Map<string, Blob | undefined>;

/** The attributes nearest to a file win, so these undo the branch's own without touching them. */
const NO_CONVERSION = "* -text -filter -ident -export-subst -export-ignore !working-tree-encoding";
const ATTRIBUTES = Buffer.from(`# These files are signed: a checkout must not change them.\n${NO_CONVERSION}\n`);
export const ATTRIBUTE_FILES = ["metadata", "targets", "downloads", "history"].map((name) => `${name}/.gitattributes`);

const JEKYLL_CONFIG = /^_config\.(ya?ml|toml)$/;
const JEKYLL_SOURCE = /^_(layouts|includes|posts|sass)\/|\.(md|markdown|mkdown|mkdn|mkd)$/i;
const JEKYLL_HIDES = /(^|\/)[._#~]|~(\/|$)/;
const FRONT_MATTER = /^---[^\S\n]*\n/;
/** How many HTML pages are opened to see whether Jekyll builds them. */
const PAGES_READ = 20;

/** Pages and its kin serve a checkout of the branch, often after Jekyll has built it. Either can change a signed file. */
export class Site {
  constructor(
    private readonly tree: Tree,
    private readonly folder: string,
    /** A blob's first bytes, as text. */
    private readonly startOf: (blob: Blob) => Promise<string>,
  ) {}

  /** Adds to a commit the files that keep the store's own as they are. */
  async protect(changes: Changes): Promise<void> {
    const attributes = blobOf(ATTRIBUTES);
    const writes = [...changes.values()].some(Boolean);
    for (const path of this.attributeFilesFor(changes)) {
      const [needed, present] = [await this.hasFilesBeside(path, changes), await this.tree.entryAt(path)];
      if (needed && !present) changes.set(path, attributes);
      if (!needed && present?.id === attributes.id) changes.set(path, undefined);
    }
    for (const top of writes ? this.tops() : []) {
      const marker = `${top}.nojekyll`;
      // The marker would switch off a site that Jekyll builds.
      if (!(await this.tree.entryAt(marker)) && !(await this.isBuiltByJekyll(top)))
        changes.set(marker, blobOf(Buffer.alloc(0)));
    }
  }

  /** Whether the folder of this file holds any other, at any depth, after the changes. */
  private async hasFilesBeside(path: string, changes: Changes): Promise<boolean> {
    const home = path.replace(/[^/]*$/, "");
    const changed = [...changes].filter(([other]) => other.startsWith(home));
    if (changed.some(([, blob]) => blob)) return true;
    const others =
      changed.length > 0
        ? [...(await this.tree.filesBelow(home)).keys()]
        : [...(await this.tree.entriesIn(home)).keys()].map((name) => home + name);
    return others.some((other) => other !== path && !changes.has(other));
  }

  /** What serving the branch would do to these files of the store. */
  async warnings(stored: Changes): Promise<string[]> {
    const warnings: string[] = [];
    for (const path of this.attributeFilesFor(stored)) {
      const id = await this.tree.fileAt(path);
      if (id && id !== blobOf(ATTRIBUTES).id && !(await this.startOf({ id })).includes(NO_CONVERSION))
        warnings.push(`a checkout may change signed files: end the branch's ${path} with the line "${NO_CONVERSION}"`);
    }
    const top = await this.jekyllTop();
    if (top === undefined) return warnings;
    const [hidden, rewritten]: [string[], string[]] = [[], []];
    for (const [path, blob] of stored) {
      if (!blob || ATTRIBUTE_FILES.includes(path.slice(this.folder.length))) continue;
      if (!this.isSigned(path) && !this.isDownload(path)) continue;
      if (JEKYLL_HIDES.test(path.slice(top.length))) hidden.push(path);
      else if (FRONT_MATTER.test(await this.startOf(blob))) rewritten.push(path);
    }
    const warn = ([first, ...more]: string[], fate: string) => {
      if (first === undefined) return;
      const what = quoteName(first) + (more.length > 0 ? ` and ${more.length} more` : "");
      const fix = `give the store a branch of its own, or add ${top}.nojekyll if the site needs no building`;
      warnings.push(`the branch is a Jekyll site, and Jekyll ${fate}: clients of the site cannot get ${what}; ${fix}`);
    };
    warn(hidden, "leaves out names that start with _ . # or ~, or end with ~");
    warn(rewritten, 'rewrites files that start with "---"');
    return warnings;
  }

  /** The branch's owner may have a `downloads/` that tufseal never writes. */
  private attributeFilesFor(changes: Changes): string[] {
    const hasDownloads = [...changes.keys()].some((path) => this.isDownload(path));
    return ATTRIBUTE_FILES.map((name) => this.folder + name).filter((path) => hasDownloads || !this.isDownload(path));
  }

  private isDownload(path: string): boolean {
    return path.startsWith(this.folder + DOWNLOADS);
  }

  private isSigned(path: string): boolean {
    if (path.startsWith(this.folder) && FLAT_METADATA.test(path.slice(this.folder.length))) return true;
    return ["metadata/", "targets/", "history/"].some((name) => path.startsWith(this.folder + name));
  }

  /** Pages serves the branch's top or its `docs/`. */
  private tops(): string[] {
    return this.folder.startsWith("docs/") ? ["docs/", ""] : [""];
  }

  /** With a store in `docs/`, a README at the top is no sign of a site there. */
  private async jekyllTop(): Promise<string | undefined> {
    for (const [index, top] of this.tops().entries()) {
      if (await this.tree.fileAt(`${top}.nojekyll`)) continue;
      if (await (index === 0 ? this.isBuiltByJekyll(top) : this.hasJekyllConfig(top))) return top;
    }
    return undefined;
  }

  private async hasJekyllConfig(top: string): Promise<boolean> {
    return [...(await this.tree.entriesIn(top))].some(
      ([name, { type }]) => type === "file" && JEKYLL_CONFIG.test(name),
    );
  }

  private async isBuiltByJekyll(top: string): Promise<boolean> {
    if (await this.hasJekyllConfig(top)) return true;
    const isOwn = (path: string) => !this.isSigned(path) && !path.startsWith(".", top.length);
    const own = [...(await this.tree.filesBelow(top, (folder) => !isOwn(folder)))].filter(([path]) => isOwn(path));
    if (own.some(([path]) => JEKYLL_SOURCE.test(path.slice(top.length)))) return true;
    const pages = own.filter(([path]) => /\.html?$/i.test(path)).slice(0, PAGES_READ);
    return (await Promise.all(pages.map(([, id]) => this.startOf({ id })))).some((start) => FRONT_MATTER.test(start));
  }
}
