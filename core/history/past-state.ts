import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sameJson } from "../metadata/canonical.ts";
import { type Edge, edgesOf } from "../metadata/delegations.ts";
import type { Document, Root, Snapshot, Targets } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { keyId } from "../metadata/public-key.ts";
import { type Authority, checkSignatures, rootAuthority } from "../metadata/signatures.ts";
import { binsWith } from "../releases/indexed-bins.ts";
import type { LoggedRelease, LoggedRole } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { isRoleFault } from "../state/role-overlay.ts";
import { ownerOf, reach, type Step, stepOf } from "../trust/lookup.ts";
import type { RoleGraph } from "../trust/repository.ts";
import { Contents, itemsOfRole, itemsOfRoot } from "./contents.ts";
import type { Changes } from "./entry.ts";

// A role's file is the same object in every state that lists it, so each is checked and itemised once.
const signers = new WeakMap<Document, WeakMap<Authority, string[] | undefined>>();
const itemised = new WeakMap<Document, { owner: string; items: string[] }>();

/** The keys that have signed, each named by what it is. Undefined if they are too few. */
export function signersOf(document: Document, authority: Authority): string[] | undefined {
  const known = signers.get(document) ?? new WeakMap<Authority, string[] | undefined>();
  signers.set(document, known);
  if (!known.has(authority)) {
    const { met, signed } = checkSignatures(document, authority);
    known.set(authority, met ? signed.flatMap((id) => authority.keys.get(id) ?? []).map(keyId) : undefined);
  }
  return known.get(authority);
}

/** Gives undefined where a file is missing or altered, as opposed to a store that did not answer. */
export function unlessLost(error: unknown): undefined {
  if (!isRoleFault(error)) throw error;
}

function loggedRole(role: string, document: Document, signedBy: string[] = [], owner = role): LoggedRole {
  const { version } = document.signed;
  return { role, ...(owner !== role && { binOf: owner }), version, digest: digestOf(document), signedBy };
}

/** The repository as one snapshot had it. Reading a role whose file is lost throws. */
export class PastState implements RoleGraph {
  constructor(
    readonly root: Document<Root>,
    readonly snapshot: Document<Snapshot>,
    readonly top: Edge,
    private readonly fileOf: (role: string) => Promise<Document<Targets>>,
  ) {}

  versionOf(role: string): number {
    return this.snapshot.signed.meta[`${role}.json`]?.version ?? 0;
  }

  async load({ role, authority }: Edge): Promise<Targets> {
    const document = await this.fileOf(role);
    if (signersOf(document, authority)) return document.signed;
    throw new TufsealError("signature", `role ${role} is short of signatures`);
  }

  /** All that clients could get. A role that they refuse holds nothing. */
  async contents(): Promise<Contents> {
    const contents = this.#tops();
    let count = 0;
    for (let level = [stepOf(this.top)]; level.length > 0; ) {
      count += level.length;
      if (count > LIMITS.rolesPerListing)
        throw new TufsealError("limit", `the repository has over the limit of ${LIMITS.rolesPerListing} delegations`);
      const below = await mapLimited(level, DEFAULT_PARALLEL, async (step) => {
        const body = await this.#addTo(contents, step);
        return body ? edgesOf(body).map((edge) => stepOf(edge, step)) : [];
      });
      level = below.flat();
    }
    return contents;
  }

  /** Reads only the roles that have changed, unless keys or delegations have. */
  async changesSince(before: PastState): Promise<Changes> {
    const changes = digestOf(before.root) === digestOf(this.root) && (await this.#changesInTargets(before));
    return changes || (await this.contents()).changesSince(await before.contents());
  }

  async #changesInTargets(before: PastState): Promise<Changes | undefined> {
    const [was, is] = [before.snapshot.signed.meta, this.snapshot.signed.meta];
    const files = [...new Set([...Object.keys(was), ...Object.keys(is)])].filter((file) => {
      return (
        file !== "root.json" &&
        (was[file]?.version !== is[file]?.version || !sameJson(was[file]?.hashes, is[file]?.hashes))
      );
    });
    const [old, current] = [before.#tops(), this.#tops()];
    const steps = await mapLimited(files, DEFAULT_PARALLEL, async (file) => {
      const step = was[file] && is[file] && (await this.#stepTo(file.replace(/\.json$/, "")));
      if (!step) return undefined;
      const [from, to] = await Promise.all([before.#addTo(old, step), this.#addTo(current, step)]);
      return from && to && sameJson(from.delegations, to.delegations) ? step : undefined;
    });
    if (!steps.every((step) => step !== undefined)) return undefined;
    const changes = current.changesSince(old);
    const owners = new Map(steps.map((step) => [ownerOf(step), (step.edge.bin && step.parent) || step]));
    for (const owner of owners.values())
      changes.removed.releases = await this.#notInBins(owner, changes.removed.releases);
    return changes;
  }

  /** A release that has left the bins which changed may still have targets in others. */
  async #notInBins(owner: Step, releases: LoggedRelease[]): Promise<LoggedRelease[]> {
    const names = new Set(releases.flatMap(({ role, release }) => (role === owner.role ? release : [])));
    if (names.size === 0) return releases;
    const bins = binsWith(this, (_, release) => names.has(release))(await this.load(owner.edge));
    const held = new Contents();
    await mapLimited(bins, DEFAULT_PARALLEL, (bin) => this.#addTo(held, stepOf(bin, owner)));
    return held.lacking(releases);
  }

  /** A bin is looked for below the role that it is named after, which spares reading every other team's. */
  async #stepTo(role: string): Promise<Step | undefined> {
    const owner = role.replace(/-[0-9a-f]+$/, "");
    try {
      const parent = owner !== role && this.versionOf(owner) > 0 ? await reach(this, owner) : undefined;
      const edge = parent && edgesOf(await this.load(parent.edge)).find((one) => one.role === role);
      return edge ? stepOf(edge, parent) : await reach(this, role);
    } catch (error) {
      return unlessLost(error);
    }
  }

  #tops(): Contents {
    const { root, snapshot } = this;
    const contents = new Contents();
    contents.add(
      loggedRole("root", root, signersOf(root, rootAuthority(root.signed, "root"))),
      itemsOfRoot(root.signed),
    );
    contents.add(loggedRole("snapshot", snapshot, signersOf(snapshot, rootAuthority(root.signed, "snapshot"))));
    return contents;
  }

  /** Gives the role's body, unless clients refuse it or it was added before. */
  async #addTo(contents: Contents, step: Step): Promise<Targets | undefined> {
    const document = await this.fileOf(step.role).catch((error: unknown) => {
      if (!hasCode(error, "malformed", "unsupported")) throw error;
    });
    const signedBy = document && signersOf(document, step.edge.authority);
    if (!document || !signedBy || contents.roles.has(step.role)) return undefined;
    const owner = ownerOf(step);
    const known = itemised.get(document);
    const items = known?.owner === owner ? known.items : itemsOfRole(owner, document.signed);
    itemised.set(document, { owner, items });
    contents.add(loggedRole(step.role, document, signedBy, owner), items);
    return document.signed;
  }
}
