import { backOff } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { isObject, type JsonObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { canonical } from "../metadata/canonical.ts";
import { formatTime } from "../metadata/documents.ts";
import { describeCheck } from "../metadata/signatures.ts";
import { editedTargets, type TargetEdit } from "../releases/edits.ts";
import type { WriteResult } from "../results.ts";
import type { Session } from "../session.ts";
import { openKeyring } from "../state/job.ts";
import type { Keyring } from "../state/keyring.ts";
import { covers, type Role } from "./collection.ts";
import { parseNotary, serialiseNotary } from "./documents.ts";
import { withRemote } from "./open.ts";
import type { Remote } from "./remote.ts";
import { checkNotarySignatures, notarySignature } from "./signatures.ts";
import { stateOf } from "./status.ts";
import { fullRoleName } from "./tags.ts";

const MOST_ATTEMPTS = 60;
/** Notary's own lifetime for a targets role. */
const LIFETIME_MS = 3 * 365 * 86_400_000;
const NO_DELEGATIONS = { keys: {}, roles: [] };

export type NotaryChange = TargetEdit<JsonObject>;

export interface Ground {
  gun: string;
  roles: Role[];
  /** The roles that the keys at hand can sign a name into. Never empty. */
  writable(name: string): Role[];
  /** Signs the role again even if nothing in it changes. A key of it must be at hand. */
  adopt(role: Role): void;
  /** An earlier attempt was sent, and may have arrived although its reply said otherwise. */
  replayed: boolean;
}

/** Plans the changes, signs the roles they touch and sends them; after a conflict, reads again and replays. */
export async function publishToNotary(
  session: Session,
  request: { repository?: string | undefined; role?: string | undefined; dryRun?: boolean },
  plan: (ground: Ground) => NotaryChange[] | Promise<NotaryChange[]>,
): Promise<WriteResult> {
  const { host } = session;
  return withRemote(session, { repository: request.repository, write: true }, async (read, remote) => {
    const { gun } = remote;
    if (!remote.publish)
      throw new TufsealError(
        "refused",
        "a Notary trust directory is only a copy: to publish, set the store to its server (notary+https://SERVER/GUN)",
      );
    const keyring = await openKeyring(session);
    await keyring.open(gun);
    const readAll = () => read(async (one) => ({ roles: await one.roles(), state: stateOf(one) }));
    const taken = new Map<string, number>();
    let sent: WriteResult["roles"] = [];
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      const { roles, state } = await readAll();
      const writable = (name: string) => writableRoles(roles, name, keyring, request.role, gun);
      const adopted = new Set<Role>();
      const adopt = (role: Role): void => {
        heldRoles(roles, keyring, role.name, gun);
        adopted.add(role);
      };
      const changes = await plan({ gun, roles, writable, adopt, replayed: sent.length > 0 });
      const edited = roles.filter((one) => adopted.has(one) || changes.some(({ role }) => role === one.name));
      const outcome = edited.length > 0 || sent.length > 0 ? "published" : "unchanged";
      await host.beforeWrite?.({ outcome, targets: changes.map(({ name, role }) => ({ name, roles: chainOf(role) })) });
      if (request.dryRun) return { outcome, dryRun: true, roles: [], pending: [], state };
      if (edited.length === 0) return { outcome, roles: sent, pending: [], state };

      const versionOf = ({ name, document }: Role) => (document?.body.version ?? taken.get(name) ?? 0) + 1;
      const files = edited.map(async (role) => {
        return [
          role.name,
          await signRole(keyring, role, nextBody(role, changes, versionOf(role), host.now())),
        ] as const;
      });
      sent = edited.map((role) => ({ role: role.name, version: versionOf(role) }));
      if (await remote.publish(new Map(await Promise.all(files)))) {
        // Done only once a client can read it back.
        return { outcome, roles: sent, pending: [], state: (await readAll()).state };
      }
      for (const { name, document } of edited) if (!document) taken.set(name, await leftoverVersion(remote, name));
      await backOff(attempt);
    }
    throw new TufsealError(
      "conflict",
      `other jobs kept publishing to ${gun} first, ${MOST_ATTEMPTS} times: run this again`,
    );
  });
}

/** Docker's choice: every delegation with a key at hand, and `targets` only where there are no delegations. */
function heldRoles(roles: Role[], keyring: Keyring, only: string | undefined, gun: string): Role[] {
  const candidates = only
    ? roles.filter((role) => role.name === fullRoleName(only))
    : roles.filter(({ parent }) => parent || roles.length === 1);
  if (candidates.length === 0) throw new TufsealError("not-found", `${gun} has no role ${only}`);
  const held = candidates.filter(({ authority }) => keyring.count(authority) >= authority.threshold);
  if (held.length === 0) {
    const names = candidates.slice(0, 10).map((role) => role.name);
    const advice = `give a key (--key), whose "tufseal key public --cert" the owner has added with notary delegation add`;
    throw new TufsealError("key", `the keys at hand cannot sign ${names.join(" or ")} of ${gun}: ${advice}`);
  }
  return held;
}

function writableRoles(roles: Role[], name: string, keyring: Keyring, only: string | undefined, gun: string): Role[] {
  const held = heldRoles(roles, keyring, only, gun);
  const covering = held.filter((role) => covers(role, name));
  if (covering.length === 0) {
    throw new TufsealError(
      "refused",
      `${JSON.stringify(name)} is outside the paths of ${held.map((role) => role.name).join(" and ")}`,
    );
  }
  for (const role of covering) {
    if (role.parent?.fault) throw role.parent.fault;
    // Expiry is mended by the new version. Content that its keys did not sign is never adopted.
    if (role.signatures && !role.signatures.met) {
      const advice = `review it, and adopt it with "tufseal witness ${role.name}"`;
      throw new TufsealError("signature", `${role.name} has ${describeCheck(role.signatures)}: ${advice}`);
    }
  }
  return covering;
}

function nextBody({ name, document }: Role, changes: NotaryChange[], version: number, now: Date): JsonObject {
  const before: JsonObject = document?.signed ?? {};
  const listed = (isObject(before.targets) ? before.targets : {}) as Record<string, JsonObject>;
  const targets = editedTargets(
    listed,
    changes.filter(({ role }) => role === name),
  );
  const expires = formatTime(new Date(now.getTime() + LIFETIME_MS));
  return { _type: "Targets", delegations: before.delegations ?? NO_DELEGATIONS, targets, version, expires };
}

async function signRole(keyring: Keyring, { name, authority }: Role, signed: JsonObject): Promise<Buffer> {
  const message = Buffer.from(canonical(signed));
  const signing = [...authority.keys].flatMap(([id, key]) => {
    const signer = keyring.signerFor(key);
    return signer ? notarySignature(id, signer, message) : [];
  });
  const bytes = serialiseNotary(signed, await Promise.all(signing));
  const check = checkNotarySignatures(parseNotary(bytes, "targets", name), authority);
  if (check.met) return bytes;
  throw new TufsealError(
    "signature",
    `${name} was not published, since it has ${describeCheck(check)}: check those keys`,
  );
}

/**
 * The server remembers the versions of a role that was removed and added again. Ask before the next read: if that
 * read still finds the role unsigned, this version is no rival's, and can be stepped over.
 */
async function leftoverVersion(remote: Remote, role: string): Promise<number> {
  const bytes = await remote.read(role, LIMITS.unlistedBytes);
  return bytes ? parseNotary(bytes, "targets", role).body.version : 0;
}

function chainOf(role: string): string[] {
  return role.split("/").map((_, depth, segments) => segments.slice(0, depth + 1).join("/"));
}
