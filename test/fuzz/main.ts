import { randomInt } from 'node:crypto';
import { countFlags } from '../support/count-flags.ts';
import { fuzz, TARGETS } from './fuzz.ts';
import { fuzzGrowth } from './growth.ts';
import { GROWTH_TARGETS } from './growth-targets.ts';

const defaults = { seed: randomInt(2 ** 32), runs: 200_000, 'growth-runs': 300 };
const { seed, runs, 'growth-runs': growthRuns } = countFlags('npm run fuzz', defaults);

function report(work) {
  try {
    console.log(work());
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  }
}

console.log(`seed ${seed}, ${runs} inputs for each target`);
for (const name of Object.keys(TARGETS)) {
  report(() => {
    const taken = fuzz(name, seed, runs);
    return `${name}: ${taken} taken, ${runs - taken} refused, no fault`;
  });
}

console.log(`${growthRuns} stretched inputs for each target`);
for (const [name, target] of Object.entries(GROWTH_TARGETS)) {
  report(() => {
    fuzzGrowth(name, target, seed, growthRuns);
    return `${name}: time follows size`;
  });
}
