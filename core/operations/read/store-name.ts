import type { Host } from "../../host.ts";
import { withoutUrlSecrets } from "../../net/urls.ts";
import type { Settings } from "../../schema/settings.ts";
import { openSession } from "../../session.ts";

/** The store that a request means, for the report of a run that failed. It reads the config, and no repository. */
export async function storeNamedBy(request: Settings & { config?: string | false }, host: Host): Promise<string> {
  const { store, metadata_url, config } = request;
  const quiet = { ...host, emit: () => {} };
  const session = await openSession({ store, metadata_url }, { config }, quiet).catch(() => undefined);
  const settings = session?.settings ?? request;
  return withoutUrlSecrets(settings.metadata_url ?? settings.store ?? "").replace(/(?<=.)\/$/, "");
}
