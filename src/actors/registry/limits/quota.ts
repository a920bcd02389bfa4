const DAY_MS = 86_400_000;

/** An amount that a tenant may use in each period. */
export interface Quota {
  readonly max: number;
  /** Epoch milliseconds. */
  readonly since: number;
  /** The length of a period; undefined for calendar months. */
  readonly days: number | undefined;
}

/** Undefined is unlimited. */
export interface TenantLimits {
  /** When the registry gave them, on the monotonic clock. */
  readonly asOf: number;
  readonly connections: number | undefined;
  readonly minutes: Quota | undefined;
  readonly bytes: Quota | undefined;
}

export interface Period {
  readonly start: number;
  readonly end: number;
  /** Hono 1.1 asks Prometheus for the usage of this many days. */
  readonly windowDays: number;
  readonly allowance: number;
}

/** The period that `now` lies in; undefined while the quota is not in force. All in UTC. */
export function currentPeriod(quota: Quota, now: number): Period | undefined {
  const daysBegun = Math.trunc((now - quota.since) / DAY_MS) + 1;
  const period =
    quota.days === undefined ? calendarMonth(quota, daysBegun, now) : spanOfDays(quota, quota.days, daysBegun, now);
  return period.windowDays > 0 ? period : undefined;
}

function spanOfDays({ max, since }: Quota, days: number, daysBegun: number, now: number): Period {
  const length = days * DAY_MS;
  const start = since + Math.floor((now - since) / length) * length;
  return { start, end: start + length, windowDays: daysBegun > 0 ? daysBegun % days || days : 0, allowance: max };
}

function calendarMonth({ max, since }: Quota, daysBegun: number, now: number): Period {
  const today = new Date(now);
  const first = Date.UTC(today.getUTCFullYear(), today.getUTCMonth());
  const end = Date.UTC(today.getUTCFullYear(), today.getUTCMonth() + 1);
  const start = since <= now ? Math.max(first, since) : first;
  const isFirstMonth = since >= first + DAY_MS && since < end;
  if (!isFirstMonth) return { start, end, windowDays: today.getUTCDate(), allowance: max };
  const daysInMonth = (end - first) / DAY_MS;
  const daysLeft = daysInMonth - new Date(since).getUTCDate() + 1;
  const allowance = now < since ? max : Math.floor((max * daysLeft) / daysInMonth);
  return { start, end, windowDays: daysBegun, allowance };
}
