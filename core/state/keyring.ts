import { mapLimited } from "../concurrency.ts";
import type { Layout } from "../config/layout.ts";
import { keysOfRole, roleLayout } from "../config/layout.ts";
import { TufsealError } from "../errors.ts";
import { type RetiredKey, retiredKeys } from "../keys/retired.ts";
import type { KeyProvider, KeyVersion, Signer } from "../keys/signer.ts";
import { fingerprint, type PublicKey } from "../metadata/public-key.ts";
import { type Authority, shortId } from "../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";

/**
 * The keys at hand, matched to roles by public key. Keys that the request lists must all be readable. Otherwise the
 * config's keys are tried, only for the roles that need signing, and one that is missing or denied is held elsewhere.
 */
export class Keyring {
  private readonly signers = new Map<string, Signer>();
  private readonly refs = new Map<string, string>();
  private readonly versions = new Map<string, readonly KeyVersion[]>();
  private readonly absent = new Map<string, string>();
  private readonly opened = new Map<string, Promise<void>>();
  /** Read before the repository was, which may therefore list a newer version. */
  private readonly outdated = new Set<string>();
  /** A release asks once for each of its files. */
  private readonly held = new WeakSet<Authority>();

  constructor(
    readonly provider: KeyProvider,
    private readonly listed: readonly string[] | undefined,
    private readonly layout: Layout | undefined,
  ) {}

  /** Reads the keys that may belong to these roles. */
  open(...roles: string[]): Promise<void> {
    return this.readOnce([...new Set(roles.flatMap((role) => this.refsOf(role)))]);
  }

  /** Called after each read of the repository, since another job may have rotated a key in the meantime. */
  outdate(): void {
    this.provider.forget();
    for (const ref of this.opened.keys()) this.outdated.add(ref);
  }

  /** Whether `least` of the authority's keys are at hand. Reads outdated keys again before it says no. */
  async holds(role: string, authority: Authority, least = authority.threshold): Promise<boolean> {
    await this.open(role);
    if (this.count(authority) >= least) return true;
    await this.reread(this.refsOf(role));
    return this.count(authority) >= least;
  }

  /** Reads outdated keys again. One that was denied or has no private half stays so. */
  reread(refs: readonly string[] = [...this.opened.keys()]): Promise<void> {
    for (const ref of refs) if (this.outdated.delete(ref) && !this.absent.has(ref)) this.opened.delete(ref);
    return this.readOnce(refs);
  }

  hasRead(matches: (ref: string) => boolean): boolean {
    return [...this.opened.keys()].some(matches);
  }

  /** A key as people are shown it. */
  nameOf(id: string, key: PublicKey | undefined): string {
    const ref = this.refOf(key);
    return ref ? `${shortId(id)} (${ref})` : shortId(id);
  }

  signerFor(key: PublicKey | undefined): Signer | undefined {
    return this.signers.get((key && fingerprint(key)) ?? "");
  }

  refOf(key: PublicKey | undefined): string | undefined {
    return this.refs.get((key && fingerprint(key)) ?? "");
  }

  /** How many of the authority's keys are at hand. */
  count({ keys }: Authority): number {
    return new Set([...keys.values()].flatMap((key) => this.signerFor(key) ?? [])).size;
  }

  async holdsAny(role: string, authority: Authority): Promise<boolean> {
    if (this.held.has(authority)) return true;
    if (await this.holds(role, authority, 1)) this.held.add(authority);
    return this.held.has(authority);
  }

  isConfigured(ref: string, role: string): boolean {
    return this.layout?.delegations.find(({ name }) => name === role)?.keys.includes(ref) ?? false;
  }

  /** Why the config's keys for a role could not be read. */
  absences(role: string): string[] {
    return this.refsOf(role).flatMap((ref) => this.absent.get(ref) ?? []);
  }

  /** The role's keys that their holder no longer signs with, as far as the keys that were read tell. */
  retired(role: string, authority: Authority): RetiredKey[] {
    return retiredKeys(role, authority, this.versions, roleLayout(this.layout, role)?.keys);
  }

  noKey(role: string, authority: Authority): TufsealError {
    const { keys, threshold } = authority;
    const reasons = [...this.retired(role, authority).map(({ reason }) => reason), ...this.absences(role)];
    const configured = [...keys.values()].every((key) => this.refOf(key)) ? undefined : roleLayout(this.layout, role);
    const named = configured ? `; the config gives it ${configured.keys.join(", ")}` : "";
    const wanted = `${threshold} of the keys ${[...keys].map(([id, key]) => this.nameOf(id, key)).join(", ")}${named}`;
    const advice = reasons.slice(0, 3).join("; ") || "give one of them with the keys setting (--key)";
    return new TufsealError("key", `no key for role ${role} is at hand (it needs ${wanted}): ${advice}`);
  }

  private refsOf(role: string): readonly string[] {
    if (this.listed || !this.layout) return this.listed ?? [];
    const { roles, delegations } = this.layout;
    const own = roleLayout(this.layout, role);
    return (own ? [own] : [...Object.values(roles), ...delegations]).flatMap(keysOfRole);
  }

  private async readOnce(refs: readonly string[]): Promise<void> {
    await mapLimited(refs, DEFAULT_PARALLEL, (ref) => {
      const opening = this.opened.get(ref) ?? this.read(ref);
      this.opened.set(ref, opening);
      return opening;
    });
  }

  private async read(ref: string): Promise<void> {
    const versions = await this.provider.versions(ref);
    if ("absent" in versions) {
      if (this.listed) throw new TufsealError(ref.startsWith("vault:") ? "vault" : "key", versions.reason);
      this.absent.set(ref, versions.reason);
      return;
    }
    this.versions.set(ref, versions);
    if (!versions.some(({ signer }) => signer)) this.absent.set(ref, `${ref} has no private key here`);
    for (const { key, signer } of versions) this.add(ref, key, signer);
  }

  add(ref: string, key: PublicKey, signer: Signer | undefined): void {
    const print = fingerprint(key) ?? "unusable";
    if (this.signers.has(print)) return;
    this.refs.set(print, ref);
    if (signer) this.signers.set(print, signer);
  }
}
