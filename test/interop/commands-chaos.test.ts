import test from 'ava';
import { runCommands } from '../chaos/commands/run.ts';

test('stored commands end as their devices saw them, through kills of an adapter, a registry and the database', async (t) => {
  const steps = ['kill a registry', 'kill the primary', 'kill an adapter'];
  const options = { seed: 1, steps, commands: 500, deviceCount: 24, rate: 60, sources: ['http'] };
  const { violations, states, moves } = await runCommands(t, options);
  t.deepEqual(violations, {});
  t.true(states.answered > 0 && states.delivered > 0 && moves > 0);
});
