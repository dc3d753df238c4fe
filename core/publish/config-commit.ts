// The timestamp records the newest commit whose config was applied, so that an old job that runs again, or one that was
// handed another branch, cannot bring back a key that was removed since.

import { basename, dirname, join } from "node:path";
import { type Checkout, openCheckout } from "../config/checkout.ts";
import type { Layout } from "../config/layout.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { KeyFileNames } from "../keys/local/file-names.ts";
import { extensionOf, withExtension } from "../metadata/extension.ts";
import { fingerprint } from "../metadata/public-key.ts";
import type { TrustChange } from "../roles/trust-change.ts";
import { keyRefsOf } from "../roles/wanted-keys.ts";
import { readGraph } from "../state/graph.ts";
import type { Publisher } from "../state/job.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { chainOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { publish } from "./publish.ts";

/** The commit that the config of one `apply` is from. */
export class ConfigCommit {
  private checkout: Promise<Checkout> | undefined;

  constructor(
    private readonly publisher: Publisher,
    private readonly layout: Layout,
    private readonly rewrittenFrom: string | undefined,
  ) {}

  /** Whether the config has been held to its commit. */
  get isChecked(): boolean {
    return this.checkout !== undefined;
  }

  /** Refuses a config that is older than the recorded one. Gives its commit, if that has yet to be recorded. */
  async check(live: Repository | undefined): Promise<string | undefined> {
    const recorded = recordIn(live);
    if (!recorded && !this.checkout) return undefined;
    const commit = await this.descendingFrom(recorded);
    return commit === recorded ? undefined : commit;
  }

  /**
   * A pending change below `targets` records its commit in its own roles. That is only its signers' word, so it does not
   * hold back a change from above, such as one of their keys. Gives the change without the records that it supersedes.
   */
  async checkRoles(overlay: RoleOverlay, change: TrustChange): Promise<TrustChange> {
    const bodies = new Map(change.bodies);
    const graph = await readGraph(overlay);
    for (const [role, body] of change.bodies) {
      const recorded = extensionOf(body).config_commit;
      if (!recorded) continue;
      const above = graph.get(role)?.steps.flatMap((step) => chainOf(step).slice(0, -1));
      if (above && !this.rewrittenFrom && !above.some((one) => bodies.has(one))) await this.descendingFrom(recorded);
      bodies.set(role, withExtension(body, { config_commit: undefined }));
    }
    return { ...change, bodies };
  }

  private async descendingFrom(recorded: string | undefined): Promise<string> {
    this.checkout ??= this.open().catch((error: unknown) => {
      if (!hasCode(error, "usage", "refused")) throw error;
      const why = `the repository has the config of commit ${recorded}, so only a committed config is applied`;
      throw new TufsealError("refused", `${why}, and ${error.message}`);
    });
    const { commit, requireDescent } = await this.checkout;
    if (recorded && recorded !== this.rewrittenFrom) await requireDescent(recorded);
    return commit;
  }

  /** Records the commit by itself, whatever becomes of its config. */
  async record(): Promise<void> {
    this.checkout ??= this.open();
    await this.checkout;
    try {
      await publish(this.publisher, async ({ live }) => {
        const commit = await this.check(live);
        const online = commit ? { stamp: { config_commit: commit } } : undefined;
        return { message: "Record the config's commit", roles: [], queues: [], online };
      });
    } catch (error) {
      // The config may be there to replace a timestamp key that was lost. The change itself then carries the commit.
      if (!hasCode(error, "key")) throw error;
      const message = `the config's commit is recorded only with its change, as ${error.message}`;
      this.publisher.host.emit({ type: "info", message });
    }
  }

  /** The public keys that the commit holds say as much about who is trusted as the config does. */
  private async open(): Promise<Checkout> {
    const { session, host, keyring } = this.publisher;
    const checkout = await openCheckout(session.configFile, host);
    const paths = keyRefsOf(this.layout).flatMap((ref) => /^file:(.*)/s.exec(ref)?.[1] ?? []);
    const publicOf = (path: string): string => new KeyFileNames(path).publicKey();
    const named = new Set(paths.flatMap((path) => [path, publicOf(path)]));
    const wanted = (file: string): boolean => named.has(file) || /^(pkcs11|awskms)-.*\.pub$/.test(basename(file));
    const copies = join(dirname(session.configFile), "keys");
    const committed = new Set(await checkout.committedAmong([...named, copies], wanted));
    const newestIn = async (file: string) => {
      const versions = await keyring.provider.versions(`file:${file}`);
      return "absent" in versions ? undefined : versions[0] && fingerprint(versions[0].key);
    };
    for (const path of paths) {
      if (!committed.has(publicOf(path)) || (await newestIn(path)) === (await newestIn(publicOf(path)))) continue;
      const problem = `${path} is not the key that the commit ${checkout.commit} has in ${basename(publicOf(path))}`;
      throw new TufsealError("refused", `${problem}: move it away, or commit its public key`);
    }
    return checkout;
  }
}

function recordIn(live: Repository | undefined): string | undefined {
  return live && extensionOf(live.timestamp.signed).config_commit;
}
