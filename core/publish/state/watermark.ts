import { TufsealError } from "../../errors.ts";
import type { Document, Timestamp } from "../../metadata/documents.ts";
import { digestOf } from "../../metadata/envelope.ts";
import { extensionOf } from "../../metadata/extension.ts";
import type { State } from "../../results.ts";
import type { Repository } from "../../trust/repository.ts";
import type { Publisher } from "../job.ts";

// Vault remembers the newest timestamp, so that no job signs on top of a store that was rolled back.

export function stateOf(timestamp: Document<Timestamp>): State {
  return { version: timestamp.signed.version, digest: digestOf(timestamp) };
}

export function checkWatermark({ mark, store }: Publisher, timestamp: Document<Timestamp>): void {
  const { version, digest } = stateOf(timestamp);
  if (!mark || digest === mark.digest) return;
  const { previous } = extensionOf(timestamp.signed);
  const forked = previous?.version === mark.version && previous.sha256 !== mark.digest;
  if (version > mark.version && !forked) return;
  const found = version < mark.version ? `version ${version}` : `a different version ${version}`;
  const problem = `${store.location} holds ${found}, but Vault's watermark says that version ${mark.version} was published`;
  throw new TufsealError(
    "rollback",
    `${problem}. The store was rolled back: restore its newest timestamp.json, or run "tufseal recover"`,
  );
}

/** Whether a job has published since `live` was read. The swap would not tell, if the store has been put back since. */
export async function isBehindWatermark(
  { keyring, mark: read }: Publisher,
  live: Repository | undefined,
): Promise<boolean> {
  const mark = await keyring.provider.watermark?.read();
  return mark !== undefined && mark.version > Math.max(live?.timestamp.signed.version ?? 0, read?.version ?? 0);
}

export async function raiseWatermark(publisher: Publisher, timestamp: Document<Timestamp>): Promise<void> {
  const state = stateOf(timestamp);
  if (state.version <= (publisher.mark?.version ?? 0)) return;
  const { watermark } = publisher.keyring.provider;
  await watermark?.raise(state);
  publisher.mark = watermark && state;
}
