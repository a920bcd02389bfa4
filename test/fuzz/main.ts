import { randomInt } from 'node:crypto';
import { countFlags } from '../support/count-flags.ts';
import { fuzz, TARGETS } from './fuzz.ts';

const { seed, runs } = countFlags('npm run fuzz', { seed: randomInt(2 ** 32), runs: 200_000 });

console.log(`seed ${seed}, ${runs} inputs for each target`);
for (const name of Object.keys(TARGETS)) {
  try {
    const taken = fuzz(name, seed, runs);
    console.log(`${name}: ${taken} taken, ${runs - taken} refused, no fault`);
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  }
}
