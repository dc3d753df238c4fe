import { parseDuration } from "../duration.ts";
import type { Body, TopRole } from "./documents.ts";
import { extensionOf, signedAt } from "./extension.ts";

const DAY = 86_400;

/** For roles from other tools, which record no lifetime. */
const USUAL_LIFETIMES: Record<TopRole, number> = {
  root: 365 * DAY,
  targets: 365 * DAY,
  snapshot: 30 * DAY,
  timestamp: 2 * DAY,
};

export function lifetimeOf(body: Body): number {
  return extensionOf(body).lifetime ?? USUAL_LIFETIMES[body._type];
}

/** When the body expires if it is renewed now. Where another tool chose the expiry, it is never brought forward. */
export function expiryOf(body: Body, now: Date): number {
  const renewed = now.getTime() + lifetimeOf(body) * 1000;
  return extensionOf(body).lifetime ? renewed : Math.max(renewed, Date.parse(body.expires));
}

/** How far two clocks may differ before one of them counts as wrong. */
export function clockTolerance(body: Body): number {
  return Math.min(3_600_000, lifetimeOf(body) * 250);
}

/** Whether the body was signed later than `now`, so that one of the two clocks is wrong. */
export function isFromTheFuture(body: Body, now: Date): boolean {
  return (signedAt(body) ?? 0) > now.getTime() + clockTolerance(body);
}

/** The seconds that `fail_within` stands for, for a role with this lifetime. */
export function failingMargin(failWithin: string, lifetime: number): number {
  return failWithin === "auto" ? lifetime / 10 : parseDuration(failWithin);
}
