import test from 'ava';
import { FAULTS } from '../chaos/neighbours/plan.ts';
import { runNeighbours } from '../chaos/neighbours/run.ts';

/** These are there for their time and memory, which a busy machine cannot judge. */
const LEFT_TO_THE_FULL_RUN = ['many-topics', 'many-device-filters'];

test('a well-behaved tenant is served while neighbours misbehave and the registry stumbles', async (t) => {
  t.timeout(300_000);
  const faults = Object.keys(FAULTS).filter((name) => !LEFT_TO_THE_FULL_RUN.includes(name));
  // Five rounds are the fewest that have every fault.
  const { violations } = await runNeighbours(t, { seed: 1, deviceCount: 12, faults, rounds: 5, tolerant: true });
  t.deepEqual(violations, {});
});
