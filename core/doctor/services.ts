import { configuredKeys } from "../operations/keys/named.ts";
import { status } from "../operations/read/status.ts";
import type { MirrorStatus } from "../results.ts";
import { refuseMoved } from "../state/moved.ts";
import { openStore } from "../stores/open.ts";
import { checkMirrors } from "../upkeep/mirrors/check.ts";
import { failed, notChecked, type Planned, passed, type Verdict } from "./check.ts";
import type { Site } from "./site.ts";

/** Vault's own allowance for the clocks of those who log in. */
const CLOCK_TOLERANCE_MS = 60_000;

export function serviceChecks(site: Site): Planned[] {
  const { session } = site;
  const usesVault = [...configuredKeys(session).keys()].some((ref) => ref.startsWith("vault:"));
  const vault = async () => site.openVault().then(() => passed("Vault accepts the token"));
  return [
    { check: "repository", judge: () => repository(site) },
    { check: "conditional-writes", judge: () => conditionalWrites(site) },
    { check: "url", judge: () => publicUrl(site) },
    ...(usesVault ? [{ check: "vault", judge: vault } as const] : []),
    { check: "clock", judge: () => clock(site, usesVault) },
  ];
}

async function repository({ openLive, reader }: Site): Promise<Verdict> {
  const { source, timestamp } = await openLive();
  await refuseMoved(source);
  const { problems } = await status(reader, {});
  if (problems.length > 0) return failed(problems.join("\n"));
  return passed(`${source.location} holds the pinned repository, at version ${timestamp.signed.version}`);
}

/** In a store of its own: one that has listed `pending/` would also tidy up after other jobs. */
async function conditionalWrites({ session: { settings, host } }: Site): Promise<Verdict> {
  const store = await openStore(settings, host);
  try {
    if (!store.checkConditions) return notChecked("only an S3 server is tried, since a folder and git need no trial");
    if (settings.s3?.single_writer) return notChecked("s3.single_writer is set, so no write has a condition");
    await store.checkConditions();
    return passed("the store refuses a write whose condition is false");
  } finally {
    await store.close();
  }
}

async function publicUrl({ reader, live }: Site): Promise<Verdict> {
  const { url } = reader;
  if (!url) return notChecked("the config has no url, which says where consumers read the repository");
  const [{ state, message }] = (await checkMirrors(reader, await live(), { url: [url] })) as [MirrorStatus];
  return (state === "current" || state === "behind" ? passed : failed)(message ?? `${url} serves the newest version`);
}

async function clock({ session, vault }: Site, usesVault: boolean): Promise<Verdict> {
  const clocks = {
    Vault: async () => (usesVault ? (await vault()).time() : undefined),
    "the store": async () => (await session.store()).time?.(),
  };
  const agreeing: string[] = [];
  for (const [name, read] of Object.entries(clocks)) {
    const before = session.host.now().getTime();
    // Other checks report a server that does not answer.
    const theirs = (await read().catch(() => undefined))?.getTime();
    if (!theirs) continue;
    const [ahead, behind] = [before - theirs, theirs - session.host.now().getTime()];
    if (Math.max(ahead, behind) > CLOCK_TOLERANCE_MS) {
      const gap = `${Math.round(Math.max(ahead, behind) / 1000)} seconds ${ahead > 0 ? "ahead of" : "behind"}`;
      return failed(`this machine's clock is ${gap} that of ${name}: set the wrong one, as with NTP`);
    }
    agreeing.push(name);
  }
  if (agreeing.length === 0) return notChecked("neither Vault nor an S3 server gave its time");
  return passed(`this machine agrees with ${agreeing.join(" and ")} to within a minute`);
}
