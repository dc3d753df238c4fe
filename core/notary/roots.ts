import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { parseNotary } from "./documents.ts";
import type { NotaryPin, Root } from "./pin.ts";
import type { Remote } from "./remote.ts";
import { rootObjection } from "./root-keys.ts";

/** The collection's current root, verified from the root trusted last time, or else from the pin. */
export async function currentRoot(remote: Remote, pin: NotaryPin, trusted: Root | undefined, now: Date): Promise<Root> {
  const newest = await fetchRoot(remote, "root");
  if (!newest) throw new TufsealError("not-found", `there is no Notary collection at ${remote.location}`);
  await followChain(remote, trusted ?? ("root" in pin ? pin.root : await pinnedRoot(remote, pin, newest)), newest);
  const objection = rootObjection(newest, newest, remote.gun, now);
  if (!objection) return newest;
  const code = rootObjection(newest, newest, remote.gun) ? "signature" : "expired";
  throw new TufsealError(code, `the root of ${remote.gun} is not signed by its own keys: ${objection}`);
}

/** The newest root if it fits the pin, or else an earlier one, so that a pin outlives a rotation. */
async function pinnedRoot(remote: Remote, pin: Exclude<NotaryPin, { root: Root }>, newest: Root): Promise<Root> {
  const objection = pin.objection(newest);
  if (!objection) return newest;
  for (let version = 1; !pin.firstUse && version < Math.min(newest.body.version, LIMITS.rootRotations); version++) {
    const earlier = await fetchRoot(remote, `${version}.root`);
    if (!earlier) break;
    if (!pin.objection(earlier)) return earlier;
  }
  throw new TufsealError("untrusted", `no root of ${remote.gun} matches the pin. As for the newest, ${objection}`);
}

/** As in Notary, the roots between are needed only while the trusted keys have not signed the newest. */
async function followChain(remote: Remote, start: Root, newest: Root): Promise<void> {
  const { gun } = remote;
  const refuse = (root: Root, trusted: Root, why: string) => {
    const versions = `root version ${root.body.version} of ${gun} does not follow from the trusted version ${trusted.body.version}`;
    return new TufsealError("untrusted", `${versions}: ${why}`);
  };
  if (newest.body.version < start.body.version) {
    const versions = `root version ${newest.body.version}, but version ${start.body.version} is already trusted`;
    throw new TufsealError("rollback", `${remote.location} has ${versions}: it was rolled back or replaced`);
  }
  for (let trusted = start, steps = 0; steps < LIMITS.rootRotations; steps++) {
    const objection = rootObjection(newest, trusted, gun);
    if (!objection) return;
    const version = trusted.body.version + 1;
    const next = version < newest.body.version ? await fetchRoot(remote, `${version}.root`) : undefined;
    if (next?.body.version !== version) throw refuse(newest, trusted, objection);
    const broken = rootObjection(next, trusted, gun) ?? rootObjection(next, next, gun);
    if (broken) throw refuse(next, trusted, broken);
    trusted = next;
  }
  throw new TufsealError("limit", `${gun} has over the limit of ${LIMITS.rootRotations} new roots`);
}

async function fetchRoot(remote: Remote, name: string): Promise<Root | undefined> {
  const bytes = await remote.read(name, LIMITS.rootBytes);
  return bytes && parseNotary(bytes, "root", `${name}.json of ${remote.gun}`);
}
