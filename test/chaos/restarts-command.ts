import { randomInt } from 'node:crypto';
import { fileScope } from '../support/adapter.ts';
import { countFlags } from '../support/count-flags.ts';
import { seededRandom } from '../support/random.ts';
import { runChaos } from './chaos.ts';
import { faultNames, planFaults } from './faults.ts';
import { refuseFlag, takeTextFlag } from './text-flags.ts';

/** Runs the default scenario as the flags say, prints its figures, and resolves to the violations. */
export async function restartsCommand(program) {
  const profile = takeTextFlag('profile');
  if (![undefined, 'hono1', 'hono1.2'].includes(profile)) refuseFlag('--profile takes hono1 or hono1.2');
  const defaults = { seed: randomInt(2 ** 32), messages: 100_000, faults: 26, devices: 100, kafka: 0, 'early-acks': 0 };
  const flags = countFlags('npm run chaos', defaults);
  const { seed, messages, kafka } = flags;
  const recoveries = new Map(faultNames(kafka).map((fault) => [fault, []]));
  let done = 0;

  console.log(`seed ${seed}: ${flags.devices} devices, at least ${messages} messages, ${flags.faults} faults`);
  const scope = fileScope();
  const { violations, ...totals } = await runChaos(scope, {
    seed,
    messages,
    kafka,
    program,
    profile,
    deviceCount: flags.devices,
    faults: planFaults(seededRandom(seed), faultNames(kafka), flags.faults),
    earlyAcks: flags['early-acks'],
    onRecovery(fault, ms) {
      recoveries.get(fault).push(Math.round(ms));
      console.log(`${++done}. ${fault}: every device served again after ${Math.round(ms)} ms`);
    },
  }).finally(scope.close);

  const rows = Array.from(recoveries, ([fault, times]) => {
    times.sort((a, b) => a - b);
    return [fault, { times: times.length, 'median ms': times[times.length >> 1], 'worst ms': times.at(-1) }];
  });
  console.table(Object.fromEntries(rows.filter(([, { times }]) => times > 0)));
  console.log({ ...totals, seconds: Math.round(process.uptime()) });
  return violations;
}
