import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { loadavg } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/hono/failure.ts';
import { UserError } from '../src/util/user-error.ts';
import { namesOf, pick, positive, TUNING_FLAGS, TUNING_HELP, tuningOf } from './options.ts';
import { OUTPUT, runScript } from './program.ts';
import { markdownOf, writeDocs } from './report/markdown.ts';
import { commandLine, describeMachine } from './report/origin.ts';
import { problemsOf, type Results, trialLine } from './report/results.ts';
import { startRig } from './rig.ts';
import { type Pairing, runRounds } from './rounds.ts';
import { HONO } from './servers/hono.ts';
import { mooring } from './servers/mooring.ts';
import { MOSQUITTO, TUNINGS } from './servers/mosquitto.ts';
import { RABBITMQ } from './servers/rabbitmq.ts';
import type { Simulation } from './simulation/results.ts';
import { WORKLOADS, withAtMost } from './workloads.ts';

const PEERS = [MOSQUITTO, ...TUNINGS, RABBITMQ, HONO];

const FLAGS = {
  workloads: { type: 'string' },
  servers: { type: 'string' },
  devices: { type: 'string' },
  rounds: { type: 'string', default: '3' },
  seconds: { type: 'string', default: '5' },
  'warm-up': { type: 'string', default: '5' },
  settle: { type: 'string', default: '15' },
  'write-docs': { type: 'boolean' },
  simulation: { type: 'string' },
  from: { type: 'string' },
  ...TUNING_FLAGS,
} as const;

const HELP = `npm run bench -- [options]

  --workloads a,b       Default: all of ${namesOf(WORKLOADS)}
  --servers a,b         Default: all of mooring, ${namesOf(PEERS)}
  --devices n           At most so many connections in a workload, to try the benchmark itself
  --rounds n            Default: ${FLAGS.rounds.default}
  --seconds n           Of measured load in each trial. Default: ${FLAGS.seconds.default}
  --warm-up n           Seconds of load before that. Default: ${FLAGS['warm-up'].default}
  --settle n            Seconds before each reading of memory. Default: ${FLAGS.settle.default}
${TUNING_HELP}
  --write-docs          Put the main figures into docs/performance.md
  --simulation file     The JSON of npm run simulate, for its tables and the sizing
  --from file           Report an earlier run's JSON, and measure nothing`;

const readFlags = () => parseArgs({ options: FLAGS }).values;

async function measure(flags: ReturnType<typeof readFlags>, simulation: Simulation | undefined): Promise<Results> {
  const deviceLimit = flags.devices === undefined ? undefined : Math.ceil(positive('devices', flags.devices));
  const workloads = pick(WORKLOADS, flags.workloads).map((full) => withAtMost(deviceLimit ?? full.connections, full));
  const contenders = pick([mooring(tuningOf(flags)), ...PEERS], flags.servers);
  const wanted: Pairing[] = workloads.flatMap((workload) =>
    contenders
      .filter(({ product }) => workload.products.includes(product))
      .map((contender) => ({ workload, contender })),
  );
  if (wanted.length === 0) throw new UserError('None of these workloads runs on these servers');
  const results: Results = {
    version: 1,
    command: commandLine('bench'),
    startedAt: new Date().toISOString(),
    machine: describeMachine(),
    loadBefore: loadavg()[0] ?? 0,
    rounds: Math.ceil(positive('rounds', flags.rounds)),
    timing: {
      seconds: positive('seconds', flags.seconds),
      warmUpSeconds: positive('warm-up', flags['warm-up']),
      settleSeconds: positive('settle', flags.settle),
    },
    deviceLimit,
    versions: {},
    missing: {},
    trials: [],
    simulation,
  };
  for (const contender of new Set(wanted.map((pairing) => pairing.contender))) {
    try {
      results.versions[contender.name] = await contender.install();
    } catch (error) {
      results.missing[contender.name] = messageOf(error);
      console.error(`${contender.name} is missing: ${messageOf(error)}`);
    }
  }

  mkdirSync(OUTPUT, { recursive: true });
  await using rig = await startRig(workloads);
  const pairings = wanted.filter(({ contender }) => contender.name in results.versions);
  for await (const trial of runRounds(rig, pairings, results.rounds, results.timing)) {
    console.error(trialLine(trial));
    results.trials.push(trial);
    // A long run that is interrupted keeps its finished rounds.
    if (results.trials.length % pairings.length === 0) save({ ...results, rounds: trial.round });
  }
  return results;
}

function readSimulation(file: string): Simulation {
  const simulation: Simulation = JSON.parse(readFileSync(file, 'utf8'));
  if (simulation.kind !== 'simulation') throw new UserError(`${file} is not a result of npm run simulate`);
  return simulation;
}

function save(results: Results): void {
  const stem = join(OUTPUT, `bench-${results.startedAt.slice(0, 19).replaceAll(':', '')}`);
  writeFileSync(`${stem}.json`, JSON.stringify(results, undefined, 2));
  writeFileSync(`${stem}.md`, markdownOf(results));
  console.error(`Wrote ${stem}.json and .md`);
}

await runScript(async () => {
  const flags = readFlags();
  if (flags.help) return console.log(HELP);
  const simulation = flags.simulation === undefined ? undefined : readSimulation(flags.simulation);
  const measured: Results = flags.from
    ? JSON.parse(readFileSync(flags.from, 'utf8'))
    : await measure(flags, simulation);
  if (measured.version !== 1) throw new UserError(`${flags.from} is not a result of this benchmark`);
  const results = { ...measured, simulation: simulation ?? measured.simulation };
  console.log(`\n${markdownOf(results)}`);
  if (flags['write-docs']) writeDocs(results);
  const problems = problemsOf(results);
  if (problems.length > 0) throw new UserError(`The run has failed:\n${problems.join('\n')}`);
});
