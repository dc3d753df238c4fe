import type { KeyProvider, VaultSetUp } from "../keys/signer.ts";
import type { Session } from "../session.ts";
import { openRepository } from "../trust/open.ts";
import type { Repository } from "../trust/repository.ts";
import { CannotCheck } from "./check.ts";

/** What several checks build on. One check reports why each cannot be opened, and the others are not made. */
export interface Site {
  session: Session;
  keys: KeyProvider;
  /** The session as it reads the store: with no mirror to hide a fault, and no cache to write. */
  reader: Session;
  openLive(): Promise<Repository>;
  openVault(): Promise<VaultSetUp>;
  live(): Promise<Repository>;
  vault(): Promise<VaultSetUp>;
}

export const NO_REPOSITORY = "the repository cannot be read";

export function openSite(session: Session, keys: KeyProvider): Site {
  const { trust, cache } = session.settings;
  const settings = { ...session.settings, cache: trust?.tofu ? cache : "none" };
  const reader = { ...session, settings, source: session.store, keys: async () => keys };
  const openLive = once(() => openRepository(reader, { acceptExpired: true }));
  const openVault = once(async () => {
    const vault = await keys.setUp();
    const lacking = await vault.lacks();
    if (lacking) throw new CannotCheck(lacking);
    await vault.time();
    return vault;
  });
  const live = () => needing(openLive(), NO_REPOSITORY);
  return {
    session,
    keys,
    reader,
    openLive,
    openVault,
    live,
    vault: () => needing(openVault(), "Vault cannot be asked"),
  };
}

export function needing<T>(needed: Promise<T>, otherwise: string): Promise<T> {
  return needed.catch(() => Promise.reject(new CannotCheck(otherwise)));
}

export function once<T>(open: () => Promise<T>): () => Promise<T> {
  let opening: Promise<T> | undefined;
  return () => {
    opening ??= open();
    return opening;
  };
}
