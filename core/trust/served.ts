import { formatDuration } from "../duration.ts";
import { messageOf } from "../errors.ts";
import { digestOf } from "../metadata/envelope.ts";
import { extensionOf } from "../metadata/extension.ts";
import { withoutUrlSecrets } from "../net/urls.ts";
import { openSource } from "../stores/open.ts";
import { openRepository, type Reader } from "./open.ts";
import type { Repository } from "./repository.ts";

type Timestamp = Repository["timestamp"];

export interface Lag {
  message: string;
  /** False while a cache in front of the store may explain it. */
  stale: boolean;
}

/** How what consumers get at `url` falls short of the store's timestamp, if it does. `allowed` is in seconds. */
export async function lagOf(reader: Reader, url: string, live: Timestamp, allowed: number): Promise<Lag | undefined> {
  const now = reader.host.now().getTime();
  const secondsLeft = ({ signed }: Timestamp) => (Date.parse(signed.expires) - now) / 1000;
  const { lifetime } = extensionOf(live.signed);
  // Another tool's timestamp does not say how old it is.
  const overdue = !lifetime || lifetime - secondsLeft(live) > allowed;
  const grace = `, and a cache may still be catching up (up to ${formatDuration(allowed)})`;
  const fix = ": check what copies or caches the store there";

  const shown = withoutUrlSecrets(url);
  const served = await readAsConsumer(reader, url).catch(messageOf);
  if (typeof served === "string") {
    return { message: `consumers cannot read ${shown} (${served})${overdue ? fix : grace}`, stale: overdue };
  }
  if (served.signed.version > live.signed.version || digestOf(served) === digestOf(live)) return undefined;
  // In a busy repository the store's timestamp is always young, so the age of the served one must count too.
  const stale = overdue || secondsLeft(served) < lifetime / 4;
  const { version, expires } = served.signed;
  const facts = `serves timestamp ${version}, which expires at ${expires}, while the store has ${live.signed.version}`;
  return { message: stale ? `${shown} is stale. It ${facts}${fix}` : `${shown} ${facts}${grace}`, stale };
}

/** From the pin, with no cache and no mirror to hide a fault. Expiry is left to the caller, who is about to renew. */
async function readAsConsumer({ host, settings }: Reader, url: string): Promise<Timestamp> {
  const { trust, http, cache } = settings;
  const consumer = { store: url, trust, http, cache: trust?.tofu ? cache : "none" };
  const source = await openSource(consumer, host);
  try {
    const reader = { host, settings: consumer, source: async () => source };
    const repository = await openRepository(reader, { acceptExpired: true });
    await repository.load(repository.top);
    return repository.timestamp;
  } finally {
    await source.close();
  }
}
