import type { JsonObject } from "../json.ts";
import type { Body, Snapshot } from "./documents.ts";
import { EXTENSION, signedAt, withExtension } from "./extension.ts";
import { asList, asObject, asText } from "./lenient.ts";

/** A waiting change that must never be published. */
export interface Rejection extends JsonObject {
  proposal: string;
  /** When the first of its roles does. */
  expires: string;
}

export function rejectionsOf(snapshot: Snapshot): Rejection[] {
  const read = ({ proposal, expires }: JsonObject) => ({
    proposal: asText(proposal) ?? "",
    expires: asText(expires) ?? "",
  });
  return asList(asObject(snapshot[EXTENSION]).rejected, read) ?? [];
}

/** A time that has passed even if this machine's clock is fast: no later than the signing of a live role. */
export function surelyPast(live: Body, now: Date): Date {
  return new Date(Math.min(signedAt(live) ?? Infinity, now.getTime()));
}

/** Adds these, and leaves out each change that has expired, which no job publishes anyway. */
export function withRejections(snapshot: Snapshot, added: readonly Rejection[], now: Date): Snapshot {
  const all = new Map([...rejectionsOf(snapshot), ...added].map((one) => [one.proposal, one]));
  const past = surelyPast(snapshot, now).getTime();
  const rejected = [...all.values()].filter(({ expires }) => Date.parse(expires) > past);
  return withExtension(snapshot, { rejected: rejected.length > 0 ? rejected : undefined });
}
