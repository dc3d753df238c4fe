import type { Site } from "../model/site.ts";
import { isEnterpriseServer } from "./host.ts";

/** A month's minutes for private repositories on the Free plan. */
const INCLUDED_MINUTES = 2000;
const MINUTE_STEPS = [30, 20, 15, 12, 10, 6];

const minutesOf = (seconds: number) => MINUTE_STEPS.find((step) => step * 60 <= seconds) ?? 5;

/** At least this often, and off the hour, when GitHub is busiest. */
export function cronOf(seconds: number): string {
  const hours = Math.floor(seconds / 3600);
  if (hours >= 24) return "17 3 * * *";
  return hours > 0 ? `17 */${hours} * * *` : `2-59/${minutesOf(seconds)} * * * *`;
}

/** GitHub bills each job at least a minute, and stops every run once the minutes are gone, the refresh too. */
export function checkMinutes(site: Site, intervals: number[]): void {
  const { pipelines } = site;
  if (pipelines.private === false || isEnterpriseServer(site) || pipelines.github?.runner?.includes("self-hosted"))
    return;
  const runsADay = (seconds: number) =>
    seconds >= 3600 ? Math.ceil(24 / Math.floor(seconds / 3600)) : 1440 / minutesOf(seconds);
  const minutes = 30 * intervals.reduce((sum, seconds) => sum + runsADay(seconds), 0);
  if (minutes <= INCLUDED_MINUTES) return;
  site.warn(
    `the schedules take at least ${minutes} minutes a month. A private repository has ${INCLUDED_MINUTES} on GitHub Free and 3000 on Team, ` +
      "and its signatures expire once runs stop: raise pipelines.refresh.every, or use a self-hosted runner. " +
      "If the repository is public, set pipelines.private to false.",
  );
}
