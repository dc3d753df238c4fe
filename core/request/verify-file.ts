import { posix } from "node:path";
import { statOf } from "../artifacts/disk.ts";
import { quoteName, quoteNames, targetName } from "../artifacts/names.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { draftsOf, membershipsOf } from "../metadata/target-fields.ts";
import { isAboutBytes, revocationsIn, withRevocations } from "../releases/notices.ts";
import { requireTarget } from "../releases/require-target.ts";
import type { Input } from "../schema/inputs.ts";
import { checkFile } from "../trust/download.ts";
import { digestOfFile, identify, sha512OfFile } from "../trust/identify.ts";
import { listTargets, rolesInScope, type Scope } from "../trust/listing.ts";
import type { Found } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { PassingOver } from "./passing-over.ts";
import type { LocalFile } from "./verify-input.ts";

const RELEASE = "{release}";

/** A target, and its name below the prefix. */
type Candidate = Found & { below: string };

/** Finds the targets that a file is: those below the prefix that have both its name and its bytes. */
export class FileMatcher {
  /** Empty, or ending in `/`. */
  readonly #prefix: string;
  readonly #roles: string[] | undefined;
  readonly #as: string | undefined;
  readonly #search: PassingOver;
  #listing: Promise<Candidate[]> | undefined;
  #byBaseName: Map<string, Candidate[]> | undefined;

  constructor(
    private readonly repository: Repository,
    { prefix, role, as }: Input<"verify">,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.#prefix = targetName(prefix, "x").slice(0, -1);
    this.#roles = role;
    this.#as = as;
    this.#search = new PassingOver(repository);
  }

  /** Never empty. */
  async match(file: LocalFile): Promise<Found[]> {
    const exact = await this.#exact(file);
    // A name that is signed decides alone, or an older file in a folder below could stand in for it.
    if (!(exact instanceof Error)) {
      await checkFile(file.path, exact.entry, this.signal).catch((error: unknown) => this.#explain(error, file));
      return [exact];
    }
    const name = this.#as ?? file.relative.normalize("NFC");
    const alike = await this.#withBaseName(posix.basename(name));
    const named = this.#as ? alike.filter(({ below }) => below === name) : closest(alike, name);
    const matching = named.length > 0 ? await identify(file.path, named, this.signal) : [];
    if (matching.length > 0)
      return this.#search.standing(matching, this.#roles, this.#as ? "" : closerEnding(matching, name));
    if (named.length === 0) return this.#explain(exact, file);
    const names = quoteNames(named.map((one) => one.name).reverse(), 3);
    return this.#explain(new TufsealError("mismatch", `${file.path} does not match what was signed as ${names}`), file);
  }

  /** The target with exactly the file's name, or why there is none. This reads only the roles on that name's way. */
  async #exact({ name }: LocalFile): Promise<Found | TufsealError> {
    const where = this.#prefix ? ` below ${quoteName(this.#prefix)}` : "";
    if (this.#prefix.includes(RELEASE))
      return new TufsealError("not-found", `no target ${quoteName(name.slice(this.#prefix.length))} is signed${where}`);
    return requireTarget(this.repository, name, this.#roles).catch((error: unknown) => {
      // With `as`, there is no other name to look for.
      if (!hasCode(error, "not-found") || this.#as) throw error;
      return error;
    });
  }

  /** Throws the error, with the names that the file's bytes do have. */
  async #explain(error: unknown, { path }: LocalFile): Promise<never> {
    // A pipe cannot be read again.
    if (!hasCode(error, "mismatch", "not-found") || !statOf(path)?.isFile()) throw error;
    const others = await identify(path, await this.#list().catch(() => []), this.signal);
    const last = others.at(-1);
    if (!last) throw await this.#unlessRevoked((error.code === "not-found" && this.#search.fault) || error, path);
    const advice = `If it is that file, renamed, check it under that name (--as ${last.below})`;
    const names = quoteNames(
      others.map(({ name }) => name),
      3,
    );
    throw new TufsealError(error.code, `${error.message}. Its bytes are signed as ${names}. ${advice}`, error.revoked);
  }

  /** Bytes that were revoked are called so, whatever name they have here. */
  async #unlessRevoked(error: TufsealError, path: string): Promise<TufsealError> {
    const scope = this.#scope();
    const roles = await rolesInScope(this.#search, scope).catch(() => new Map());
    const all = revocationsIn(roles.values(), scope);
    if (all.length === 0) return error;
    const sha512 = all.some((one) => one.sha512) ? await sha512OfFile(path, this.signal) : undefined;
    const revoked = all.filter(isAboutBytes((await digestOfFile(path, this.signal)).sha256, sha512));
    return revoked.length > 0 ? withRevocations(error.code, `${path} must not be used`, revoked) : error;
  }

  #scope(): Scope {
    const folder = /^[^*?[{(\\]*\//.exec(this.#prefix)?.[0];
    return { roles: this.#roles, paths: folder ? [folder] : undefined };
  }

  async #withBaseName(baseName: string): Promise<Candidate[]> {
    if (!this.#byBaseName) {
      const byName = new Map<string, Candidate[]>();
      for (const one of await this.#list()) {
        const name = posix.basename(one.name).normalize("NFC");
        if (!byName.get(name)?.push(one)) byName.set(name, [one]);
      }
      this.#byBaseName = byName;
    }
    return this.#byBaseName.get(baseName) ?? [];
  }

  #list(): Promise<Candidate[]> {
    this.#listing ??= listTargets(this.#search, this.#scope()).then((listed) =>
      listed.flatMap((found) => {
        const below = belowPrefix(found, this.#prefix);
        return below ? { ...found, below } : [];
      }),
    );
    return this.#listing;
  }
}

/** `{release}` stands for one of the target's own releases. */
function belowPrefix({ name, entry }: Found, prefix: string): string | undefined {
  const releases = prefix.includes(RELEASE) ? [...membershipsOf(entry), ...draftsOf(entry)] : [{ name: "" }];
  const folders = releases.map((release) => prefix.replaceAll(RELEASE, () => release.name));
  const folder = folders.find((one) => name.startsWith(one));
  return folder === undefined ? undefined : name.slice(folder.length);
}

/** The ending of the file's path that would make another name closer than these. Empty if they have all of it. */
function closerEnding([found]: Candidate[], path: string): string {
  const levels = path.split("/");
  const endings = levels.map((_, at) => levels.slice(at).join("/"));
  return endings.findLast((ending) => !`/${found?.below}`.endsWith(`/${ending}`)) ?? "";
}

/** Those whose names end in the most of the file's path, so that `linux/app` is not taken for `darwin/app`. */
function closest(alike: Candidate[], path: string): Candidate[] {
  for (let ending = path; ending.includes("/"); ending = ending.slice(ending.indexOf("/") + 1)) {
    const found = alike.filter(({ below }) => `/${below}`.endsWith(`/${ending}`));
    if (found.length > 0) return found;
  }
  return alike;
}
