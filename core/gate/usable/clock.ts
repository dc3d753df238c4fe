import { type Body, formatTime } from "../../metadata/documents.ts";
import { signedAt } from "../../metadata/extension.ts";
import { TIMESTAMP_PATH } from "../../metadata/file-names.ts";
import { clockTolerance, isFromTheFuture } from "../../metadata/lifetime.ts";
import type { Publisher } from "../../state/job.ts";
import type { Repository } from "../../trust/repository.ts";
import { refuse } from "../refuse.ts";

/** A slow clock would replace a valid timestamp with one that has expired. */
export function checkClock({ host, trustsClock }: Publisher, live: Repository): void {
  const { timestamp, snapshot } = live;
  const newest = timestamp.signed.version > 0 ? timestamp.signed : snapshot.signed;
  if (trustsClock || !isFromTheFuture(newest, host.now())) return;
  const signed = formatTime(new Date(signedAt(newest) ?? 0));
  const problem = `this machine's clock says ${formatTime(host.now())}, but the ${newest._type} was signed at ${signed}`;
  const mend =
    newest === timestamp.signed
      ? `mend what the other clock wrote with "tufseal refresh --trust-clock"`
      : "pass --trust-clock";
  refuse(`${problem}. Set this clock, or if it is right, ${mend}`);
}

/** Whether the store's own record of when the timestamp was written sides with this clock, against the signer's. */
export async function storeConfirmsClock({ host, store }: Publisher, { timestamp: { signed } }: Repository) {
  if (!isFromTheFuture(signed, host.now())) return false;
  const written = (await store.list("metadata/")).find(({ path }) => path === TIMESTAMP_PATH)?.modified;
  if (!written || !isFromTheFuture(signed, written)) return false;
  return written.getTime() <= host.now().getTime() + clockTolerance(signed);
}

export function wrongClockProblem(role: string, { expires }: Body): string {
  return `role ${role} expires at ${expires}, later than its lifetime allows: the clock that signed it was ahead, or this one is behind`;
}
