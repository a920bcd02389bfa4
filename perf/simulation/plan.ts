// Which fleets are simulated, so that their sizes can be compared.

/** With a report every minute, this is a `max-age` of 300 s. */
const REPORTS_PER_MAX_AGE = 5;
const MIN_WARM_UP_SECONDS = 5;
const ENOUGH_SECONDS = 30;

export interface Plan {
  readonly devices: number;
  readonly intervalSeconds: number;
  readonly maxAgeSeconds: number;
  /** Of each device. */
  readonly warmUpReports: number;
  readonly reports: number;
}

/**
 * At the same interval a small fleet wakes the threads for every message, which flatters a large one. So each smaller
 * fleet sends at the largest's rate, with a `max-age` that makes as many of its messages need a lookup.
 */
export function plansFor(sizes: readonly number[], intervalSeconds: number, reports: number): Plan[] {
  const largest = Math.max(...sizes);
  const seconds = Math.min(ENOUGH_SECONDS, reports * intervalSeconds);
  return Array.from(new Set(sizes))
    .sort((a, b) => a - b)
    .map((devices) => {
      const interval = (intervalSeconds * devices) / largest;
      return {
        devices,
        intervalSeconds: interval,
        maxAgeSeconds: Math.max(1, Math.round(REPORTS_PER_MAX_AGE * interval)),
        warmUpReports: Math.ceil(MIN_WARM_UP_SECONDS / interval),
        reports: Math.max(reports, Math.round(seconds / interval)),
      };
    });
}
