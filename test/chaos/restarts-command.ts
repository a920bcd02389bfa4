import { randomInt } from 'node:crypto';
import { fileScope } from '../support/adapter.ts';
import { countFlags } from '../support/count-flags.ts';
import { seededRandom } from '../support/random.ts';
import { runChaos } from './chaos.ts';
import { planSteps } from './faults.ts';
import { NETWORKS } from './networks/index.ts';
import { printCosts } from './step-costs.ts';
import { refuseFlag, takeTextFlag } from './text-flags.ts';

const COUNTS = { messages: 100_000, faults: 26, overlap: 1, devices: 100, rate: 100, kafka: 0, 'early-acks': 0 };

/** Runs the default scenario as the flags say, prints its figures, and resolves to the violations. */
export async function restartsCommand(program) {
  const [profile, named, logPath] = ['profile', 'network', 'adapter-log'].map(takeTextFlag);
  const flags = countFlags('npm run chaos', { seed: randomInt(2 ** 32), ...COUNTS });
  const { seed, messages, rate } = flags;
  const network = named ?? (flags.kafka ? 'kafka' : 'scripted');
  if (![undefined, 'hono1', 'hono1.2'].includes(profile)) refuseFlag('--profile takes hono1 or hono1.2');
  if (!Object.hasOwn(NETWORKS, network)) refuseFlag(`--network takes one of ${Object.keys(NETWORKS).join(', ')}`);
  if (named && flags.kafka) refuseFlag('--kafka 1 is short for --network kafka, so give only one of them');
  if (profile === 'hono1.2' && named && named !== 'scripted') refuseFlag('--profile hono1.2 needs --network scripted');
  if (rate === 0) refuseFlag('--rate must be at least 1');
  const steps = [];
  let done = 0;

  console.log(`seed ${seed}: ${flags.devices} devices, at least ${messages} messages, ${flags.faults} faults`);
  const scope = fileScope();
  const { violations, ...totals } = await runChaos(scope, {
    ...{ seed, messages, rate, network, program, profile, logPath },
    deviceCount: flags.devices,
    steps: planSteps(seededRandom(seed), network, flags.faults, flags.overlap),
    earlyAcks: flags['early-acks'],
    onStep(step) {
      steps.push(step);
      if (step.names.length === 0) return;
      done += step.names.length;
      const recovery = `lasted ${Math.round(step.faultMs)} ms, every device served again after ${Math.round(step.recoveryMs)} ms`;
      const figures = `${step.disconnected} disconnected, ${step.acknowledged} acknowledged so far`;
      console.log(`${done}. ${step.names.join(' + ')}: ${recovery}; ${figures}`);
    },
  }).finally(scope.close);

  // The first step is the start.
  printCosts(steps.slice(1));
  console.log({ ...totals, faults: done, seconds: Math.round(process.uptime()) });
  return violations;
}
