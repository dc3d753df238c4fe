import { parseDuration } from "../duration.ts";
import { type Body, isExpired, type TopRole } from "./documents.ts";
import { EXTENSION, extensionOf, signedAt, withExtension } from "./extension.ts";
import { asCount, asObject, asText } from "./lenient.ts";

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

/** In a timestamp whose lifetime was shortened: the longer one, and when the last timestamp that had it expires. */
function earlierOf(timestamp: Body, now: Date): { lifetime: number; expires: string }[] {
  const earlier = asObject(asObject(timestamp[EXTENSION]).earlier);
  const [lifetime, expires] = [asCount(earlier.lifetime), asText(earlier.expires)];
  return lifetime && expires && Date.parse(expires) > now.getTime() ? [{ lifetime, expires }] : [];
}

/** The timestamp `next`, which remembers those before it while one with a longer lifetime is valid. */
export function withEarlierLifetime<T extends Body>(next: T, old: Body | undefined, now: Date): T {
  const own = old && !isExpired(old, now) ? [{ lifetime: lifetimeOf(old), expires: old.expires }] : [];
  const longer = [...earlierOf(next, now), ...own].filter(({ lifetime }) => lifetime > lifetimeOf(next));
  const last = longer.toSorted((a, b) => Date.parse(a.expires) - Date.parse(b.expires)).at(-1);
  const lifetime = Math.max(...longer.map((one) => one.lifetime));
  return withExtension(next, { earlier: last && { lifetime, expires: last.expires } });
}

/** For how many seconds a client may go on using one of this repository's timestamps after it was replaced. */
export function longestUse(timestamp: Body, now: Date): number {
  // Another tool records no lifetime, but it is at least what is left of it.
  const left = extensionOf(timestamp).lifetime ? 0 : (Date.parse(timestamp.expires) - now.getTime()) / 1000;
  return Math.max(lifetimeOf(timestamp), left, ...earlierOf(timestamp, now).map(({ lifetime }) => lifetime));
}
