import test from 'ava';
import { fuzz, TARGETS } from '../fuzz/fuzz.ts';
import { excessGrowth } from '../fuzz/growth.ts';
import { GROWTH_TARGETS } from '../fuzz/growth-targets.ts';
import { seededRandom } from '../support/random.ts';

const RUNS = 3000;

for (const name of Object.keys(TARGETS)) {
  test(`fuzzing ${name} finds no fault, and gets past the first checks`, (t) => {
    t.true(fuzz(name, 1, RUNS) > RUNS / 10);
  });
}

// Real time is judged only by `npm run fuzz`, so that nothing here depends on the machine.
for (const [name, { generate, prepare }] of Object.entries(GROWTH_TARGETS)) {
  test(`stretched ${name} of 64 KB crash nothing`, (t) => {
    const random = seededRandom(1);
    for (let run = 0; run < 10; run++) t.notThrows(prepare(generate(random), 65_535));
  });
}

const COSTS = [
  ['quadratic work', (size) => size ** 2 / 1e8, true],
  ['slow but linear work', (size) => size / 1e3, false],
  ['sorting', (size) => (size * Math.log2(size)) / 1e4, false],
  ['quadratic work that is too quick to matter', (size) => size ** 2 / 1e10, false],
  ['linear work that is disturbed at first', (size, run) => size / 1e4 + (size > 4096 && run < 4 ? 500 : 0), false],
];

for (const [title, costMs, isFlagged] of COSTS) {
  test(`the growth check ${isFlagged ? 'flags' : 'passes'} ${title}`, (t) => {
    let clock = 0;
    function prepare(size) {
      let run = 0;
      return () => {
        clock += costMs(size, run++);
      };
    }
    t.is(excessGrowth(prepare, () => clock) !== undefined, isFlagged);
  });
}
