import { randomInt } from 'node:crypto';
import { fileScope } from '../../support/adapter.ts';
import { countFlags } from '../../support/count-flags.ts';
import { seededRandom } from '../../support/random.ts';
import { planFaults } from '../faults.ts';
import { printCosts } from '../step-costs.ts';
import { refuseFlag, takeTextFlag } from '../text-flags.ts';
import { FAULTS } from './faults.ts';
import { runSite, SABOTAGES } from './run.ts';

const COUNTS = { faults: 27, devices: 100, revoked: 12, rate: 10 };

/** Runs the scenario as the flags say, prints its figures, and resolves to the violations. */
export async function siteCommand(program) {
  const [only, sabotage] = ['only', 'sabotage'].map(takeTextFlag);
  const { seed, faults, devices, revoked, rate } = countFlags('npm run chaos', { seed: randomInt(2 ** 32), ...COUNTS });
  const names = only?.split(',') ?? Object.keys(FAULTS);
  if (!names.every((name) => Object.hasOwn(FAULTS, name))) refuseFlag(`--only takes some of: ${Object.keys(FAULTS)}`);
  if (sabotage && !SABOTAGES.includes(sabotage)) refuseFlag(`--sabotage takes one of ${SABOTAGES.join(', ')}`);
  if (rate === 0 || devices === 0) refuseFlag('--rate and --devices must be at least 1');
  const done = [];

  console.log(`seed ${seed}: ${devices} devices, ${revoked} more that are revoked, ${faults} faults`);
  const scope = fileScope();
  const { violations, ...totals } = await runSite(scope, {
    ...{ seed, rate, sabotage, program, deviceCount: devices, revokedCount: revoked },
    steps: planFaults(seededRandom(seed), names, faults),
    onStep(step) {
      const violated = step.violated.length > 0 ? `; VIOLATED so far: ${step.violated.join(', ')}` : '';
      console.log(`${done.push(step)}. ${step.names}: ${step.disconnected} disconnected${violated}`);
    },
  }).finally(scope.close);
  printCosts(done);
  console.log({ ...totals, seconds: Math.round(process.uptime()) });
  return violations;
}
