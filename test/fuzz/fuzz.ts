import { seededRandom } from '../support/random.ts';
import * as byteTargets from './byte-targets.ts';
import * as textTargets from './text-targets.ts';

/** Each has `generate(random)`, and `check(input)`, which throws at a fault and says whether the parser took it. */
export const TARGETS = { ...byteTargets, ...textTargets };

/** Returns how many of the inputs the parser took. Throws at the first fault, naming the input. */
export function fuzz(name, seed, runs) {
  const random = seededRandom(seed);
  let taken = 0;
  for (let run = 1; run <= runs; run++) {
    const input = TARGETS[name].generate(random);
    try {
      if (TARGETS[name].check(input)) taken++;
    } catch (cause) {
      throw new Error(`${name}, seed ${seed}, run ${run}: ${JSON.stringify(input)}`, { cause });
    }
  }
  return taken;
}
