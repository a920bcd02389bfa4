import test from 'ava';
import { fuzz, TARGETS } from '../fuzz/fuzz.ts';

const RUNS = 3000;

for (const name of Object.keys(TARGETS)) {
  test(`fuzzing ${name} finds no fault, and gets past the first checks`, (t) => {
    t.true(fuzz(name, 1, RUNS) > RUNS / 10);
  });
}
