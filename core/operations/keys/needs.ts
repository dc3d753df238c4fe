import { mapLimited } from "../../concurrency.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import { KeyFileNames } from "../../keys/local/file-names.ts";
import type { KeyVersion } from "../../keys/signer.ts";
import { edgesOf } from "../../metadata/delegations.ts";
import { TOP_ROLES } from "../../metadata/documents.ts";
import { logListingOf } from "../../metadata/log-listing.ts";
import { fingerprint } from "../../metadata/public-key.ts";
import { type Authority, fingerprintsOf, rootAuthority } from "../../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { openRepository } from "../../trust/open.ts";
import { readTimestamp } from "../../trust/repository.ts";
import { configuredKeys } from "./named.ts";

const MOST_ROLES_NAMED = 5;

/** Why a key cannot be spared, each as a clause. A repository that cannot be read may need it, so that counts too. */
export async function reasonsToKeep(session: Session, ref: string, versions: KeyVersion[]): Promise<string[]> {
  const path = /^file:(.*)/s.exec(ref)?.[1];
  const vanishing = [ref, ...(path ? [`file:${new KeyFileNames(path).publicKey()}`] : [])];
  const configured = configuredKeys(session);
  const inConfig = vanishing.flatMap((one) => configured.get(one) ?? []);
  const reasons = inConfig.length > 0 ? [`the config gives it to ${named(inConfig)}`] : [];
  if (session.settings.cosign_key?.includes(ref)) reasons.push("it is the cosign_key");

  // A copy that the config names, as after a move into Vault, can sign in its place.
  const others = [...configured.keys()].filter((one) => !vanishing.includes(one));
  const copies = await signingFingerprints(session, others);
  const lost = versions
    .flatMap(({ key, signer, retiredBy }) => ((signer || retiredBy) && fingerprint(key)) ?? [])
    .filter((one) => !copies.has(one));
  if (lost.length === 0 || !session.settings.store) return reasons;
  try {
    const inRepository = await rolesListing(session, lost);
    return inRepository.length > 0 ? [...reasons, `the repository lists it for ${named(inRepository)}`] : reasons;
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    return [...reasons, `the repository may list it, and cannot be read (${error.message})`];
  }
}

async function signingFingerprints(session: Session, refs: string[]): Promise<Set<string | undefined>> {
  const keys = await session.keys();
  const found = await mapLimited(refs, DEFAULT_PARALLEL, (ref) => keys.versions(ref).catch(() => []));
  const versions = found.flatMap((one) => ("absent" in one ? [] : one));
  return new Set(versions.filter(({ signer }) => signer).map(({ key }) => fingerprint(key)));
}

async function rolesListing(session: Session, fingerprints: string[]): Promise<string[]> {
  const started = await readTimestamp(await session.source()).catch((error) => {
    if (!hasCode(error, "not-found")) throw error;
  });
  if (!started) return [];
  const repository = await openRepository(session, { acceptExpired: true });
  const lists = (authority: Authority) => fingerprints.some((one) => fingerprintsOf(authority).has(one));
  const roles: string[] = TOP_ROLES.filter((role) => lists(rootAuthority(repository.root.signed, role)));
  const historyKey = logListingOf(repository.root.signed)?.key;
  if (historyKey && fingerprints.includes(fingerprint(historyKey) ?? "")) roles.push("history");
  const visited = new Set<string>();
  for (let level = [repository.top]; level.length > 0; ) {
    const parents = level.filter(({ role, bin }) => !bin && !visited.has(role) && visited.add(role));
    const loaded = await mapLimited(parents, DEFAULT_PARALLEL, (edge) => repository.load(edge));
    level = loaded.flatMap(edgesOf);
    for (const { role, authority } of level) if (lists(authority)) roles.push(role);
  }
  return roles;
}

function named(roles: string[]): string {
  const distinct = [...new Set(roles)];
  const more = distinct.length - MOST_ROLES_NAMED;
  return distinct.slice(0, MOST_ROLES_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
