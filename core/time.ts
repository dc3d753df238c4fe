import { DURATION, parseDuration } from "./duration.ts";
import { TufsealError } from "./errors.ts";

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$/i;

/** A time with no zone is in UTC. As the end of a window, a date, a minute or a second takes in all of itself. */
export function parseTime(text: string, now: Date, field: "since" | "until" | "as_of"): Date {
  if (DURATION.test(text)) return new Date(now.getTime() - parseDuration(text) * 1000);
  const [, date = "", minute, seconds, zone = "Z"] = TIME.exec(text) ?? [];
  const time = Date.parse(`${date}T${minute ?? "00:00"}${seconds ?? ":00"}${zone.toUpperCase()}`);
  // A day that does not exist, such as 02-30, comes back as another one.
  if (Number.isNaN(time) || !new Date(date).toJSON()?.startsWith(date)) {
    const forms = "a time such as 2030-01-31T12:00:00Z, a date such as 2030-01-31, or a duration ago such as 30d";
    throw new TufsealError("usage", `${field} (--${field.replace("_", "-")}) must be ${forms}, not "${text}"`);
  }
  const length = !minute ? 86_400_000 : !seconds ? 60_000 : seconds.includes(".") ? 1 : 1000;
  return new Date(field === "until" ? time + length - 1 : time);
}
