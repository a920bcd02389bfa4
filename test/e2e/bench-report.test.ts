import test from 'ava';
import { comparison, RECONNECT_ROWS } from '../../perf/report/comparison.ts';

const trial = (server, reconnectSeconds) => ({ workload: 'reconnect', server, figures: { reconnectSeconds } });

function cellsOf(trials) {
  const row = comparison({ trials }, RECONNECT_ROWS).split('\n')[2];
  return row.split(/ *\| */).slice(3, -1);
}

test("the benchmark's report compares medians, and takes Mosquitto at its best tuning", (t) => {
  const trials = [
    ...[4, 9, 3].map((seconds) => trial('mooring', seconds)),
    ...[1, 5, 6].map((seconds) => trial('mosquitto', seconds)),
    ...[2, 2, 7].map((seconds) => trial('mosquitto-in-turn', seconds)),
  ];
  t.deepEqual(cellsOf(trials), ['4 (3 to 9)', '2 (2 to 7)', '2']);
});

test("the benchmark's report keeps the other rounds of a failed trial, and says that it failed", (t) => {
  const failed = (server) => ({ workload: 'reconnect', server, error: 'no connack' });
  t.deepEqual(cellsOf([trial('mooring', 4), failed('mooring'), failed('mosquitto')]), ['4; 1 failed', 'failed', '']);
});
