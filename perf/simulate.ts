import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/hono/failure.ts';
import { UserError } from '../src/util/user-error.ts';
import { positive, TUNING_FLAGS, TUNING_HELP, tuningOf } from './options.ts';
import { OUTPUT, runScript } from './program.ts';
import { commandLine, describeMachine } from './report/origin.ts';
import { simulationMarkdown } from './report/simulation.ts';
import { plansFor } from './simulation/plan.ts';
import type { Simulation } from './simulation/results.ts';
import { simulate } from './simulation/run.ts';

const FLAGS = {
  devices: { type: 'string', default: '10000,1000000' },
  interval: { type: 'string', default: '60' },
  reports: { type: 'string', default: '5' },
  profile: { type: 'string', default: 'hono2' },
  ...TUNING_FLAGS,
} as const;

const HELP = `npm run simulate -- [options]

  --devices a,b         The sizes of the fleets. Default: ${FLAGS.devices.default}
  --interval n          Seconds between a device's reports in the largest fleet. Default: ${FLAGS.interval.default}
  --reports n           Measured reports of each device. The registry's answers last for 5. Default: ${FLAGS.reports.default}
  --profile name        hono2, or hono1, which opens a link for each device. Default: ${FLAGS.profile.default}
${TUNING_HELP}`;

await runScript(async () => {
  const flags = parseArgs({ options: FLAGS }).values;
  if (flags.help) return console.log(HELP);
  const { profile } = flags;
  if (profile !== 'hono1' && profile !== 'hono2') throw new UserError(`--profile takes hono1 or hono2, not ${profile}`);
  const sizes = flags.devices.split(',').map((size) => Math.ceil(positive('devices', size)));
  const plans = plansFor(sizes, positive('interval', flags.interval), Math.ceil(positive('reports', flags.reports)));
  const tuning = tuningOf(flags);
  const startedAt = new Date().toISOString();
  const origin = { command: commandLine('simulate'), startedAt, machine: describeMachine() };
  const simulation: Simulation = { kind: 'simulation', ...origin, profile, fleets: [] };

  mkdirSync(OUTPUT, { recursive: true });
  const file = join(OUTPUT, `simulation-${startedAt.slice(0, 19).replaceAll(':', '')}.json`);
  // The largest first: it is the one that may fail.
  for (const plan of plans.toReversed()) {
    console.error(`Simulating ${plan.devices} devices that report every ${plan.intervalSeconds} s ...`);
    const result = await simulate(plan, profile, tuning).then(
      (figures) => ({ figures }),
      (error) => ({ error: messageOf(error) }),
    );
    simulation.fleets.unshift({ ...plan, ...result });
    writeFileSync(file, JSON.stringify(simulation, undefined, 2));
  }
  console.error(`Wrote ${file}`);
  console.log(`\n${simulationMarkdown(simulation)}`);
  const errors = simulation.fleets.flatMap((fleet) => ('error' in fleet ? fleet.error : []));
  if (errors.length > 0) throw new UserError(`The simulation has failed:\n${errors.join('\n')}`);
});
