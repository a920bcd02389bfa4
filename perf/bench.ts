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
import { TUNINGS } from './servers/mosquitto.ts';
import { WORKLOADS } from './workloads.ts';

const PEERS = [...TUNINGS, HONO];

const FLAGS = {
  workloads: { type: 'string' },
  servers: { type: 'string' },
  devices: { type: 'string' },
  rounds: { type: 'string', default: '3' },
  seconds: { type: 'string', default: '5' },
  'warm-up': { type: 'string', default: '5' },
  settle: { type: 'string', default: '30' },
  'write-docs': { type: 'boolean' },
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
  --settle n            Seconds from the first join to a reading of memory. Default: ${FLAGS.settle.default}
${TUNING_HELP}
  --write-docs          Put the tables into docs/performance.md
  --from file           Report an earlier run's JSON, and measure nothing`;

const readFlags = () => parseArgs({ options: FLAGS }).values;

async function measure(flags: ReturnType<typeof readFlags>): Promise<Results> {
  const deviceLimit = flags.devices === undefined ? undefined : Math.ceil(positive('devices', flags.devices));
  const workloads = pick(WORKLOADS, flags.workloads).map((full) => ({
    ...full,
    connections: Math.min(deviceLimit ?? full.connections, full.connections),
  }));
  const contenders = pick([mooring(tuningOf(flags)), ...PEERS], flags.servers);
  const wanted: Pairing[] = workloads.flatMap((workload) =>
    contenders.filter(({ name }) => workload.servers.includes(name)).map((contender) => ({ workload, contender })),
  );
  if (wanted.length === 0) throw new UserError('None of these workloads runs on these servers');
  const results: Results = {
    version: 2,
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
  const stem = join(OUTPUT, `bench-${results.startedAt.slice(0, 19).replaceAll(':', '')}`);
  console.error(`Writing ${stem}.json and .md`);
  for await (const trial of runRounds(rig, pairings, results.rounds, results.timing)) {
    console.error(trialLine(trial));
    results.trials.push(trial);
    // A long run that is interrupted keeps its finished trials.
    writeFileSync(`${stem}.json`, JSON.stringify(results, undefined, 2));
    writeFileSync(`${stem}.md`, markdownOf(results));
  }
  return results;
}

await runScript(async () => {
  const flags = readFlags();
  if (flags.help) return console.log(HELP);
  const results: Results = flags.from ? JSON.parse(readFileSync(flags.from, 'utf8')) : await measure(flags);
  if (results.version !== 2) throw new UserError(`${flags.from} is not a result of this benchmark`);
  console.log(`\n${markdownOf(results)}`);
  if (flags['write-docs']) writeDocs(results);
  const problems = problemsOf(results);
  if (problems.length > 0) throw new UserError(`The run has failed:\n${problems.join('\n')}`);
});
