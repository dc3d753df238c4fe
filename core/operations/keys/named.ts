import { TufsealError } from "../../errors.ts";
import { kindsOf } from "../../keys/kinds.ts";
import { formsOf, resolveKeyRef } from "../../keys/reference.ts";
import type { KeyVersion } from "../../keys/signer.ts";
import type { Session } from "../../session.ts";

/** The reference that a key command was given, with an absolute path. */
export function namedRef(session: Session, ref: string | undefined): string {
  const kinds = kindsOf(session.host);
  if (ref === undefined) throw new TufsealError("usage", `name the key: ${formsOf(kinds)}`);
  return resolveKeyRef(ref, session.host.cwd, kinds);
}

/** Newest first. The key must be there. */
export async function presentVersions(session: Session, ref: string): Promise<[KeyVersion, ...KeyVersion[]]> {
  const versions = await (await session.keys()).versions(ref);
  if ("absent" in versions) throw new TufsealError("key", versions.reason);
  return versions as [KeyVersion, ...KeyVersion[]];
}

/** Each reference that the config names, with the roles that it is given to. */
export function configuredKeys({ layout }: Session): Map<string, string[]> {
  const top = Object.entries(layout?.roles ?? {}).map(([name, role]) => ({ name, ...role }));
  const roles = new Map<string, string[]>();
  for (const { name, keys } of [...top, ...(layout?.delegations ?? [])]) {
    for (const ref of keys) roles.get(ref)?.push(name) ?? roles.set(ref, [name]);
  }
  if (layout?.historyKey) roles.set(layout.historyKey, ["history"]);
  return roles;
}
