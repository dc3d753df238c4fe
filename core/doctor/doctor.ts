// Checks a set-up, and changes nothing.
import { dirname } from "node:path";
import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { HostGuard } from "../guarded-host.ts";
import type { Host } from "../host.ts";
import { openKeys } from "../keys/provider.ts";
import type { KeyProvider } from "../keys/signer.ts";
import { requireLayout } from "../publish/apply-config.ts";
import { DEFAULT_PARALLEL, settingsSchema } from "../schema/settings.ts";
import { validate } from "../schema/validate.ts";
import { openSession, type Session } from "../session.ts";
import { type Check, type Generator, make } from "./check.ts";
import { jobChecks } from "./jobs.ts";
import { keyChecks } from "./keys.ts";
import { markChecks } from "./marks.ts";
import { serviceChecks } from "./services.ts";
import { openSite } from "./site.ts";

/** The request holds settings, and `config` as a path or false. */
export async function doctor(request: Record<string, unknown>, generator: Generator, host: Host) {
  const { config, ...settings } = request;
  if (config === false) throw new TufsealError("usage", "doctor checks what a config describes: drop --no-config");
  const guard = new HostGuard(host);
  let session: Session | undefined;
  let keys: KeyProvider | undefined;
  try {
    return await guard.watch(async () => {
      const choice = { config: config as string | undefined };
      session = await openSession(validate(settingsSchema, settings), choice, guard.host);
      requireLayout(session);
      // With no references given, no public copy of a key is written.
      keys = openKeys(session.settings, guard.host, { folder: dirname(session.configFile), refs: new Set() });
      return { checks: await checkAll(session, keys, generator) };
    });
  } finally {
    await Promise.all([keys?.close(), session?.close()]);
    guard.end();
  }
}

async function checkAll(session: Session, keys: KeyProvider, generator: Generator): Promise<Check[]> {
  const site = openSite(session, keys);
  const planned = [
    ...serviceChecks(site),
    ...keyChecks(site),
    ...markChecks(site),
    ...(await jobChecks(site, generator)),
  ];
  return mapLimited(planned, session.settings.parallel ?? DEFAULT_PARALLEL, (one) => make(one, session.host));
}
