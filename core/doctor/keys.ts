import { roleLayout } from "../config/layout.ts";
import { retiredKeys } from "../keys/retired.ts";
import type { KeyVersion } from "../keys/signer.ts";
import { isTopRole } from "../metadata/documents.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { type Authority, fingerprintsOf, rootAuthority } from "../metadata/signatures.ts";
import { configuredKeys } from "../operations/keys/named.ts";
import { keyRefsOf } from "../roles/wanted-keys.ts";
import { readGraph } from "../state/graph.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { CannotCheck, failed, notChecked, type Planned, passed, type Verdict } from "./check.ts";
import { NO_REPOSITORY, needing, once, type Site } from "./site.ts";

/** Each key of the config must exist, and be one that its roles list. Nothing is signed with it. */
export function keyChecks(site: Site): Planned[] {
  const { layout, settings } = site.session;
  const configured = configuredKeys(site.session);
  const graph = once(async () => readGraph(new RoleOverlay(await site.live()), { unsigned: true }));
  const authorityOf = async (role: string): Promise<Authority | undefined> => {
    if (isTopRole(role)) return rootAuthority((await site.live()).root.signed, role);
    return (await needing(graph(), NO_REPOSITORY)).get(role)?.steps[0].edge.authority;
  };

  async function judge(ref: string): Promise<Verdict> {
    const versions = await versionsOf(site, ref);
    if (typeof versions === "string") return failed(versions);
    const prints = versions.map(({ key }) => fingerprint(key) ?? "");
    const isHistory = ref === layout?.historyKey;
    const roles = isHistory ? [] : (configured.get(ref) ?? []);
    const cure = 'run "tufseal apply", or if the key was replaced by mistake, restore it';
    if (isHistory) {
      const listed = logListingOf((await site.live()).root.signed)?.key;
      if (!prints.includes((listed && fingerprint(listed)) ?? "none"))
        return failed(`the published root does not list this key for the log: ${cure}`);
    }
    for (const role of roles) {
      const authority = await authorityOf(role);
      if (!authority) return failed(`role ${role} is not published: run "tufseal apply"`);
      const [retired] = retiredKeys(role, authority, new Map([[ref, versions]]), roleLayout(layout, role)?.keys);
      if (retired) return failed(retired.reason);
      if (!prints.some((print) => fingerprintsOf(authority).has(print)))
        return failed(`the published role ${role} does not list this key: ${cure}`);
    }
    const listed = configured.has(ref) ? `is listed for ${configured.get(ref)?.join(", ")}` : "exists";
    if (versions.some(({ signer }) => signer)) return passed(`the key ${listed}`);
    return notChecked(`the public key ${listed}, but ${versions[0]?.unreachable ?? "the private key is not here"}`);
  }

  const refs = new Set([...configured.keys(), ...(layout ? keyRefsOf(layout) : []), ...(settings.cosign_key ?? [])]);
  return [...refs].map((ref) => ({ check: "key", subject: ref, judge: () => judge(ref) }));
}

/** Gives the reason instead, if the key is known to be missing. A key file may be on another machine. */
async function versionsOf({ keys, vault }: Site, ref: string): Promise<KeyVersion[] | string> {
  if (ref.startsWith("vault:")) await vault();
  const versions = await keys.versions(ref);
  if (!("absent" in versions)) return versions;
  if (versions.absent === "missing" && /^(vault|awskms):/.test(ref)) return versions.reason;
  throw new CannotCheck(versions.reason);
}
