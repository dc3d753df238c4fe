import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { starterConfig } from "../../config/starter.ts";
import { TufsealError } from "../../errors.ts";
import { refuseKeysInside } from "../../keys/local/outside-store.ts";
import { requireLayout } from "../../publish/apply-config.ts";
import { createFile, startRepository } from "../../publish/start.ts";
import { privateKeyFiles } from "../../request/own-keys.ts";
import type { InitResult } from "../../results.ts";
import { keyRefsOf } from "../../roles/wanted-keys.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Settings } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";

export async function init(session: Session, input: Input<"init">): Promise<InitResult> {
  const { configFile, asked } = session;
  // Before the config is written, which would otherwise go on naming a store that cannot be used.
  const isStarter = !existsSync(configFile) && !input.use_vault;
  const keyFiles = isStarter ? [join(dirname(configFile), "keys", "root.pem")] : privateKeyFiles(session);
  refuseKeysInside(session.settings.store, keyFiles, session.host.cwd);
  if (existsSync(configFile)) {
    if (input.use_vault && !keyRefsOf(requireLayout(session)).some((ref) => ref.startsWith("vault:"))) {
      const advice = `write vault:NAME for its keys and run "tufseal apply", or start in an empty folder`;
      throw new TufsealError("refused", `${configFile} exists and names no key in Vault: ${advice}`);
    }
    return startRepository(session, input);
  }
  const text = starterConfig({
    store: storeFor(asked, session),
    vault: asked.vault,
    useVault: input.use_vault === true,
  });
  await createFile(configFile, text);
  const result = await startRepository(await session.reloaded(), input);
  return { ...result, created: [configFile, ...result.created] };
}

/** Paths in a config are relative to the config. */
function storeFor({ store }: Settings, { host, configFile, settings }: Session): string | undefined {
  return dirname(configFile) === host.cwd ? store : settings.store;
}
