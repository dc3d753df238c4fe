import { TufsealError } from "./errors.ts";

const UNITS = { y: 365 * 86_400, w: 7 * 86_400, d: 86_400, h: 3600, m: 60, s: 1 } as const;

export const DURATION = /^(\d{1,9})([ywdhms])$/;

/** As good as for ever, and over the limit for a lifetime. Much more, added to today, is past what a `Date` can hold. */
const LONGEST = 1001 * UNITS.y;

/** Seconds in a duration such as `30d`. */
export function parseDuration(text: string): number {
  const match = DURATION.exec(text);
  if (!match)
    throw new TufsealError("usage", `"${text}" is not a duration: write a number and a unit, as in 7d or 12h`);
  return Math.min(Number(match[1]) * UNITS[match[2] as keyof typeof UNITS], LONGEST);
}

/** The largest unit, up to days, that gives the duration exactly. */
export function formatDuration(seconds: number): string {
  const unit = (["d", "h", "m"] as const).find((name) => seconds % UNITS[name] === 0) ?? "s";
  return `${seconds / UNITS[unit]}${unit}`;
}
