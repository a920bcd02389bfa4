import { randomInt } from 'node:crypto';
import { fileScope } from '../../support/adapter.ts';
import { countFlags } from '../../support/count-flags.ts';
import { seededRandom } from '../../support/random.ts';
import { planFaults } from '../faults.ts';
import { refuseFlag, takeTextFlag } from '../text-flags.ts';
import { SOURCES } from './applications.ts';
import { FAULTS, runCommands, SABOTAGES } from './run.ts';

const COUNTS = { commands: 100_000, faults: 8, devices: 900, rate: 700 };

/** Runs the scenario as the flags say, prints its figures, and resolves to the violations. */
export async function storedCommandsCommand(program) {
  if (program) refuseFlag('--program does not go with this scenario');
  const names = takeList('only', FAULTS) ?? FAULTS;
  const sources = takeList('applications', SOURCES) ?? SOURCES;
  const sabotages = takeList('sabotage', Object.keys(SABOTAGES));
  const { seed, commands, faults, devices, rate } = countFlags('npm run chaos', {
    seed: randomInt(2 ** 32),
    ...COUNTS,
  });
  if (rate === 0 || faults === 0) refuseFlag('--rate and --faults must be at least 1');
  if (devices < sources.length) refuseFlag('--devices must be at least one for each application');
  let done = 0;

  console.log(`seed ${seed}: ${devices} devices, applications on ${sources.join(', ')}`);
  const scope = fileScope();
  const { violations, ...totals } = await runCommands(scope, {
    ...{ seed, commands, rate, sources, sabotages, deviceCount: devices },
    steps: planFaults(seededRandom(seed), names, faults),
    onStep({ name, recoveryMs, sent }) {
      const served = recoveryMs === undefined ? 'NO RECOVERY' : `all served after ${Math.round(recoveryMs)} ms`;
      console.log(`${++done}. ${name}: ${served}, ${sent} commands so far`);
    },
  }).finally(scope.close);
  console.log({ ...totals, faults: done, seconds: Math.round(process.uptime()) });
  return violations;
}

function takeList(flag, choices) {
  const given = takeTextFlag(flag)?.split(',');
  if (given?.some((name) => !choices.includes(name))) refuseFlag(`--${flag} takes some of: ${choices}`);
  return given && [...new Set(given)];
}
