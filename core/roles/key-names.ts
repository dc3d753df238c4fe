import { dirname } from "node:path";
import { mapLimited } from "../concurrency.ts";
import { keysOfRole, roleLayout } from "../config/layout.ts";
import type { Inspection } from "../gate/inspect.ts";
import type { Host } from "../host.ts";
import { BUILT_IN_KINDS } from "../keys/kinds.ts";
import { openKeys } from "../keys/provider.ts";
import { copyPath } from "../keys/public-copies.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Session } from "../session.ts";
import { Keyring } from "../state/keyring.ts";
import { keyRefsOf } from "./wanted-keys.ts";

/** The config's keys, for a reader to call by name. */
export async function knownKeys(session: Session, roles?: readonly string[]): Promise<Keyring> {
  const keyring = new Keyring(await session.keys(), [], session.layout);
  await nameKeys(session, keyring, [...refsOf(session, roles), ...(session.settings.keys ?? [])]);
  return keyring;
}

/** The roles whose keys are shown with these changes. A change of trust can show any role's. */
export function rolesShownIn(changes: readonly Pick<Inspection, "roles" | "changesTrust">[]): string[] | undefined {
  if (changes.some(({ changesTrust }) => changesTrust)) return undefined;
  return [...new Set(changes.flatMap(({ roles }) => roles.map(({ owner }) => owner)))];
}

/** The config's keys for these roles, or for all. */
export function refsOf({ layout }: Session, roles?: readonly string[]): string[] {
  if (!roles) return layout ? keyRefsOf(layout) : [];
  return roles.flatMap((role) => roleLayout(layout, role) ?? []).flatMap(keysOfRole);
}

/**
 * Has the keyring call these keys by name. Names are a convenience, so this asks no question, runs no program, logs in
 * nowhere, and gives Vault one short try. A key that cannot be read keeps its ID.
 */
export async function nameKeys({ settings, host, configFile }: Session, keyring: Keyring, refs: readonly string[]) {
  const unread = [...new Set(refs)].filter((ref) => !keyring.hasRead((one) => one === ref));
  if (unread.length === 0) return;
  const quiet: Host = {
    cwd: host.cwd,
    env: { ...host.env, VAULT_MAX_RETRIES: "0" },
    signal: host.signal,
    now: () => host.now(),
    emit: (event) => event.type === "secret" && host.emit(event),
  };
  const folder = dirname(configFile);
  const local = openKeys({ ...settings, vault: { ...settings.vault, timeout: "3s" } }, quiet, {
    folder,
    refs: new Set(),
  });
  const isInVault = (ref: string): boolean => ref.startsWith("vault:");
  const needsLogIn = (settings.vault?.auth?.method ?? "token") !== "token";
  let vault = keyring.hasRead(isInVault) ? keyring.provider : needsLogIn ? undefined : local;
  await mapLimited(unread, DEFAULT_PARALLEL, async (ref) => {
    const readable = /^(file|env|vault):/.test(ref) ? ref : publicCopyOf(ref, folder);
    const versions = readable && (await (isInVault(ref) ? vault : local)?.versions(readable).catch(() => undefined));
    if (isInVault(ref) && !versions) vault = undefined;
    if (Array.isArray(versions)) for (const { key } of versions) keyring.add(ref, key, undefined);
  });
  await local.close();
}

/** A `file:` reference to where the key's public copy would be, beside the config in `folder`. */
function publicCopyOf(ref: string, folder: string): string | undefined {
  const [, scheme = "", name = ""] = /^([^:]+):(.*)/s.exec(ref) ?? [];
  const kind = BUILT_IN_KINDS.get(scheme);
  return kind && `file:${copyPath(scheme, kind, name, folder)}`;
}
