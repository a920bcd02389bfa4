import test from 'ava';
import { currentPeriod } from '../../../../../src/actors/registry/limits/quota.ts';

const at = (time) => Date.parse(`2019-${time.replace(' ', 'T')}Z`);

const CASES = [
  // days, since, now, then the period's start, its window in days, and the allowance out of 10000
  [undefined, '07-10 14:30', '07-15 15:00', '07-10 14:30', 6, 7096],
  [undefined, '07-10 14:30', '07-15 09:00', '07-10 14:30', 5, 7096],
  [undefined, '07-10 14:30', '08-03 09:00', '08-01 00:00', 3, 10000],
  [undefined, '07-01 14:30', '07-15 09:00', '07-01 14:30', 15, 10000],
  [undefined, '07-31 00:00', '07-31 09:00', '07-31 00:00', 1, 322],
  [undefined, '07-10 14:30', '07-10 09:00', '07-01 00:00', 1, 10000],
  [undefined, '09-10 14:30', '07-15 09:00', '07-01 00:00', 15, 10000],
  [30, '07-10 14:30', '08-08 15:00', '07-10 14:30', 30, 10000],
  [30, '07-10 14:30', '08-09 15:00', '08-09 14:30', 1, 10000],
];
for (const [days, since, now, start, windowDays, allowance] of CASES) {
  test(`${days ?? 'monthly'} since ${since}, at ${now}`, (t) => {
    t.like(currentPeriod({ max: 10000, since: at(since), days }, at(now)), { start: at(start), windowDays, allowance });
  });
}

for (const days of [undefined, 30]) {
  test(`${days ?? 'monthly'}: not in force days before it takes effect`, (t) => {
    t.is(currentPeriod({ max: 1, since: at('07-10 14:30'), days }, at('07-05 00:00')), undefined);
  });
}
