import type { DelegationLayout } from "../../core/index.ts";
import type { Channel } from "./channel.ts";
import type { Request } from "./job.ts";
import { type Signers, signersOf } from "./signers.ts";
import { githubSlug, type Site } from "./site.ts";
import type { PlatformName, Refuse } from "./text.ts";

/** The jobs that take a release out of one role. `release` is the identity that revokes. */
export interface Revocation extends Signers {
  job: string;
  role: string;
  /** If it takes the release out of this channel alone. */
  channel?: string;
  request: Request<"revoke">;
}

interface Owner {
  name: string;
  paths: string;
  keys?: string[];
  split_duties?: boolean;
  channels: Channel[];
}

/** The project's own comes first, and clears its channels too. A channel that needs approvals has jobs of its own. */
export function revocationsOf(site: Site, project: Owner, role: DelegationLayout, refuse: Refuse): Revocation[] {
  const { name, paths, keys, split_duties, channels } = project;
  const together = channels.filter((channel) => goesAlong(site, channel));
  const own = { name, keys, split_duties, also: together.map(({ signer }) => signer) };
  const revocation = (job: string, duties: typeof own, of: DelegationLayout, within: string): Revocation => ({
    job,
    role: of.name,
    request: { command: "revoke", paths: [within] },
    ...signersOf(site, { ...duties, first: { verb: "revoke", job } }, of, refuse),
  });
  const apart = channels
    .filter((channel) => !together.includes(channel))
    .map(({ name: channel, to, signer }) => {
      const duties = { name: `${name}-${channel}`, keys: signer.keys, split_duties, also: [] };
      return { ...revocation(`revoke-${channel}`, duties, signer.role, `${to}/**`), channel };
    });
  return [revocation("revoke", own, role, paths), ...apart];
}

/** A key that counts towards another role's threshold is not put together with the project's own. */
function goesAlong({ layout }: Site, { signer: { role, keys } }: Channel): boolean {
  const isShare = (other: DelegationLayout) =>
    other !== role && other.threshold > 1 && keys.some((key) => other.keys.includes(key));
  return keys.length >= role.threshold && !layout.delegations.some(isShare);
}

/** On GitHub these jobs lie beside the config. Where none of a project's platforms can run them, the upkeep's does. */
export function revokesOn(site: Site, platform: PlatformName, { platforms }: { platforms: PlatformName[] }): boolean {
  const able = platforms.filter((one) => one !== "github" || githubSlug(site, site.repository));
  return able.length > 0 ? able.includes(platform) : platform === site.upkeep;
}
