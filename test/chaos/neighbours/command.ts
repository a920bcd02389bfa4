import { randomInt } from 'node:crypto';
import { fileScope } from '../../support/adapter.ts';
import { countFlags } from '../../support/count-flags.ts';
import { refuseFlag, takeTextFlag } from '../text-flags.ts';
import { FAULTS } from './plan.ts';
import { runNeighbours } from './run.ts';

/** Runs the scenario as the flags say, prints its figures, and resolves to the violations. */
export async function neighboursCommand(program) {
  const faults = selectedFaults(takeTextFlag('only'));
  const flags = countFlags('npm run chaos', { seed: randomInt(2 ** 32), devices: 40, alone: 1, rounds: 10 });
  const { seed, devices, alone, rounds } = flags;
  console.log(`seed ${seed}: ${devices} devices, ${faults.length} kinds of fault, ${rounds} rounds of overlap`);
  const scope = fileScope();
  const options = { seed, deviceCount: devices, faults, alone, rounds, program, onStep: printStep };
  const { violations, ...totals } = await runNeighbours(scope, options).finally(scope.close);
  console.log({ ...totals, seconds: Math.round(process.uptime()) });
  return violations;
}

function selectedFaults(only) {
  const known = Object.keys(FAULTS);
  const names = only === 'none' ? [] : (only?.split(',') ?? known);
  if (!names.every((name) => known.includes(name))) refuseFlag(`--only takes none, or some of ${known.join(',')}`);
  return [...new Set(names)];
}

function printStep({ names, ms, figures, violated }) {
  console.log(`${names.join(' + ') || 'no fault'}: ${(ms / 1000).toFixed(1)} s`);
  for (const figure of figures) console.log(`  ${figure}`);
  for (const [rule, count] of violated) console.log(`  VIOLATED ${count} times: ${rule}`);
}
