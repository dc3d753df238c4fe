import { readdir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { type Locked, passphraseVariables } from "./passphrases.ts";

const EXTENSION = /\.(pem|key|pub|crt|cer)$/;

/** The files of one key: `x.pem` and `x.pub` are its newest version, `x.v1.pem` and `x.v1.pub` an earlier one. */
export class KeyFileNames {
  readonly path: string;
  readonly folder: string;
  readonly stem: string;
  /** The name says that the private key is held elsewhere. */
  readonly publicOnly: boolean;
  readonly #extension: string;

  constructor(path: string) {
    this.path = path;
    this.folder = dirname(path);
    this.stem = basename(path).replace(EXTENSION, "");
    this.#extension = EXTENSION.exec(path)?.[1] ?? "pem";
    this.publicOnly = this.#extension !== "pem" && this.#extension !== "key";
  }

  /** Without a version: the newest. */
  key(version?: number): string {
    return version ? join(this.folder, `${this.stem}.v${version}.${this.#extension}`) : this.path;
  }

  publicKey(version?: number): string {
    if (this.publicOnly) return this.key(version);
    return join(this.folder, `${this.stem}${version ? `.v${version}` : ""}.pub`);
  }

  /** Every version has the same passphrase. */
  get locked(): Locked {
    return { source: this.path, variables: passphraseVariables(this.stem) };
  }

  /** Where a rotation keeps the new key until it takes the old one's place. */
  get staged(): string {
    return join(this.folder, `.${basename(this.path)}.next`);
  }

  get stagedPublic(): string {
    return `${this.staged}.pub`;
  }

  /** The numbers of the earlier versions, highest first. A folder that cannot be listed has none. */
  async earlierVersions(): Promise<number[]> {
    const versions = (await readdir(this.folder).catch(() => [])).flatMap((name) => {
      const version = Number(/\.v([1-9]\d{0,5})\.\w+$/.exec(name)?.[1]);
      return version && [this.key(version), this.publicKey(version)].includes(join(this.folder, name)) ? [version] : [];
    });
    return [...new Set(versions)].sort((a, b) => b - a);
  }

  /** `.gitignore` lines for every private file of this key, half-written ones included, and for no public one. */
  get ignorePatterns(): string[] {
    const literal = (name: string) => name.replace(/[\\*?[\] ]/g, "\\$&");
    const name = literal(basename(this.path));
    return [`/${name}`, `/${literal(this.stem)}.v[0-9]*.${this.#extension}`, `/.${name}.*`];
  }
}
