import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { TopRole } from "../metadata/documents.ts";
import { ContentCheck } from "../metadata/hashes.ts";
import { type Authority, describeCheck } from "../metadata/signatures.ts";
import type { SignatureCheck } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { hasExpired, type NotaryDocument, type NotaryEntry, parseNotary } from "./documents.ts";
import type { Memory } from "./memory.ts";
import type { Root } from "./pin.ts";
import type { Remote } from "./remote.ts";
import { checkNotarySignatures, notaryAuthority } from "./signatures.ts";

export interface Checked<Type extends TopRole = TopRole> {
  name: string;
  authority: Authority;
  document: NotaryDocument<Type>;
  signatures: SignatureCheck;
  /** Too few signatures, or else expiry. Whoever relies on the document must throw this. */
  fault?: TufsealError | undefined;
}

interface Delegation {
  name: string;
  authority: Authority;
  /** Name prefixes, already narrowed to the delegator's. */
  paths: string[];
  parent?: Role;
}

/** A targets role. One that has never been signed has no document, which is normal. */
export type Role = Delegation & Partial<Checked<"targets">>;

export interface Reading {
  remote: Remote;
  memory: Memory;
  now: Date;
}

/** A collection as of one timestamp. Its root, timestamp and snapshot are well signed, and may have expired. */
export interface Collection {
  gun: string;
  top: [Checked<"root">, Checked<"timestamp">, Checked<"snapshot">];
  /** `targets` and the wanted roles below it, breadth first: Notary's order of priority, where TUF's is depth first. */
  roles(wanted?: (role: string) => boolean): Promise<Role[]>;
}

export async function readCollection(reading: Reading, root: Root): Promise<Collection> {
  const { gun } = reading.remote;
  const authorityOf = (role: TopRole) => notaryAuthority(root.body.roles[role], root.body.keys);
  const signed = async <Type extends TopRole>(role: Type, entry?: NotaryEntry) => {
    const checked = check(reading, role, authorityOf(role), await fetchRole(reading.remote, role, role, entry));
    if (!checked.signatures.met) throw checked.fault;
    reading.memory.see(
      role,
      { version: checked.document.body.version, signers: checked.signatures.signed },
      checked.authority,
    );
    return checked;
  };
  const timestamp = await signed("timestamp");
  const snapshot = await signed("snapshot", timestamp.document.body.meta.snapshot);
  const { meta } = snapshot.document.body;
  const listedRoot = meta.get("root");
  if (!listedRoot || !meta.has("targets")) {
    throw new TufsealError("malformed", `the snapshot of ${gun} does not list both root and targets`);
  }
  new ContentCheck(listedRoot, `root.json of ${gun}`).update(root.bytes).finish();

  return {
    gun,
    top: [check(reading, "root", authorityOf("root"), root), timestamp, snapshot],
    async roles(wanted = () => true) {
      const roles: Role[] = [];
      let level: Delegation[] = [{ name: "targets", authority: authorityOf("targets"), paths: [""] }];
      while (level.length > 0) {
        if (roles.length + level.length > LIMITS.delegations) {
          throw new TufsealError("limit", `${gun} has over the limit of ${LIMITS.delegations} delegations`);
        }
        const loaded = await mapLimited(level, DEFAULT_PARALLEL, (role) =>
          loadRole(reading, role, meta.get(role.name)),
        );
        roles.push(...loaded);
        level = loaded.flatMap(delegationsOf).filter(({ name }) => wanted(name));
      }
      return roles;
    },
  };
}

async function loadRole(reading: Reading, role: Delegation, entry: NotaryEntry | undefined): Promise<Role> {
  const { name, authority } = role;
  const under = role.parent?.document?.body.version;
  if (!entry) {
    reading.memory.miss(name, under);
    return role;
  }
  const checked = check(reading, name, authority, await fetchRole(reading.remote, name, "targets", entry));
  const { document, signatures } = checked;
  if (signatures.met)
    reading.memory.see(name, { version: document.body.version, signers: signatures.signed, under }, authority);
  return { ...role, ...checked, fault: role.parent?.fault ?? checked.fault };
}

function delegationsOf(parent: Role): Delegation[] {
  const delegations = parent.signatures?.met ? parent.document?.body.delegations : undefined;
  if (!delegations) return [];
  const names = new Set<string>();
  return delegations.roles.map((role) => {
    const { name } = role;
    const isChild = name.startsWith(`${parent.name}/`) && /^[-a-z0-9_]+$/.test(name.slice(parent.name.length + 1));
    if (!isChild || name.length > 255 || names.has(name)) {
      throw new TufsealError("malformed", `${parent.name} cannot delegate to ${JSON.stringify(name.slice(0, 255))}`);
    }
    names.add(name);
    const paths = role.paths.filter((path) => covers(parent, path));
    return { name, authority: notaryAuthority(role, delegations.keys), paths, parent };
  });
}

export function covers({ paths }: Role, name: string): boolean {
  return paths.some((prefix) => name.startsWith(prefix));
}

async function fetchRole<Type extends TopRole>(remote: Remote, role: string, type: Type, entry?: NotaryEntry) {
  const what = `${role}.json of ${remote.gun}`;
  // Room to spare, so that a file that has grown is reported as altered, and not as too long.
  const maxBytes = Math.min(LIMITS.timestampBytes + (entry?.length ?? 0), LIMITS.metadataBytes);
  const bytes = await remote.read(role, maxBytes, entry?.hashes.sha256);
  if (!bytes) throw new TufsealError("not-found", `${remote.location} has no ${role}.json, so it cannot be verified`);
  if (entry) new ContentCheck(entry, what).update(bytes).finish();
  return parseNotary(bytes, type, what);
}

function check<Type extends TopRole>(
  { remote, now }: Reading,
  name: string,
  authority: Authority,
  document: NotaryDocument<Type>,
): Checked<Type> {
  const signatures = checkNotarySignatures(document, authority);
  const fault = !signatures.met
    ? new TufsealError("signature", `${name} of ${remote.gun} has ${describeCheck(signatures)}`)
    : hasExpired(document, now)
      ? new TufsealError("expired", `${name} of ${remote.gun} expired on ${document.body.expires}`)
      : undefined;
  return { name, authority, document, signatures, fault };
}
