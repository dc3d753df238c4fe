import type { Host } from "../host.ts";
import { formatTime } from "../metadata/documents.ts";
import { signedAt } from "../metadata/extension.ts";
import type { Repository } from "./repository.ts";

/** The time at which a reader judges expiry. */
export function expiryTime(host: Host): Date {
  return host.asOf ?? host.now();
}

/**
 * `as_of` cannot reach back past the signing of the timestamp, which is no older than the cache's. So it never revives
 * a role that had expired before the copy was made.
 */
export async function notBeforeTimestamp(host: Host, read: (now: Date) => Promise<Repository>): Promise<Repository> {
  const repository = await read(expiryTime(host));
  const signed = new Date(signedAt(repository.timestamp.signed) ?? 0);
  if (!host.asOf || signed <= host.asOf) return repository;
  host.emit({ type: "info", message: `The timestamp was signed later, so expiry is judged at ${formatTime(signed)}.` });
  return read(signed);
}
