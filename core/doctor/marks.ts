// What is kept outside the store, so that a store which was rolled back is noticed.
import { parseCheckpoint } from "../history/checkpoint.ts";
import { headIn, openHead } from "../history/head.ts";
import { readCheckpoint } from "../history/read.ts";
import { defaultWatermark, transitName } from "../keys/vault/watermark-path.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import { openPublisher } from "../state/job.ts";
import { againstWatermarks } from "../state/rollback.ts";
import { openStore } from "../stores/open.ts";
import { readRepository } from "../trust/repository.ts";
import { failed, notChecked, type Planned, passed, type Verdict } from "./check.ts";
import type { Site } from "./site.ts";

export function markChecks(site: Site): Planned[] {
  const { layout, settings } = site.session;
  const setting = settings.vault?.watermark;
  const inVault = layout?.roles.timestamp.keys.filter((ref) => ref.startsWith("vault:")) ?? [];
  const usual = setting === false ? [] : inVault.map((ref) => defaultWatermark(transitName(ref, settings.vault)));
  const planned = (typeof setting === "string" ? [setting] : usual).map(
    (location): Planned => ({ check: "watermark", judge: () => watermark(site, location) }),
  );
  if (planned.length === 0) {
    const why = setting === false ? "vault.watermark is false" : "no timestamp key is in Vault";
    planned.push({ check: "watermark", judge: async () => notChecked(`there is none, since ${why}`) });
  }
  const ref = layout?.historyKey;
  return ref ? [...planned, { check: "history-head", judge: () => historyHead(site, ref) }] : planned;
}

async function watermark({ keys, vault, live, reader }: Site, location: string): Promise<Verdict> {
  await vault();
  const watermark = await keys.watermark(location);
  const mark = await watermark.read();
  let state = await live();
  if (!mark) {
    const cure = 'check vault.watermark and vault.mount, or run "tufseal refresh" to set it';
    return failed(`${watermark.entry} is empty, so a store that was rolled back would go unseen: ${cure}`);
  }
  // A job may have published since the store was read.
  if (mark.version > state.timestamp.signed.version) {
    const store = await openStore(reader.settings, reader.host);
    const options = { now: reader.host.now(), acceptExpired: true };
    state = await readRepository(store, state.root, options).finally(() => store.close());
  }
  const [found] = againstWatermarks(await openPublisher(reader), [watermark], state);
  if (found) return failed(found.error.message);
  return passed(`${watermark.entry} is at version ${mark.version}, and the store is not behind it`);
}

async function historyHead(site: Site, ref: string): Promise<Verdict> {
  if (ref.startsWith("vault:")) await site.vault();
  else {
    const versions = await site.keys.versions(ref);
    if ("absent" in versions || !versions.some(({ signer }) => signer))
      return notChecked("the head is kept with the history key, which is not here");
  }
  const { root, source } = await site.live();
  const listing = logListingOf(root.signed);
  if (!listing?.key) return notChecked("the published root lists no log");
  const record = await openHead({ ...(await openPublisher(site.reader)), session: site.session }, ref);
  const head = headIn((await record.read()).value, record, listing.origin);
  const file = await readCheckpoint(source);
  const stored = file && parseCheckpoint(file);
  if (head && head.origin === stored?.origin && head.root === stored.root)
    return passed(`${record.name} agrees with the log's checkpoint`);
  const problem = head ? "differs from the log's checkpoint in the store" : "holds no head for the log";
  return failed(`${record.name} ${problem}: run "tufseal refresh" with the history key`);
}
