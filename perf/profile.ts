import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { UserError } from '../src/util/user-error.ts';
import { namesOf, pick, positive, TUNING_FLAGS, TUNING_HELP, tuningOf } from './options.ts';
import { OUTPUT, run, runScript } from './program.ts';
import { startRig } from './rig.ts';
import { startMooring, type Tuning } from './servers/mooring.ts';
import { stopServer } from './servers/server.ts';
import { runTrial } from './trials/trial.ts';
import { WORKLOADS, type Workload } from './workloads.ts';

const FLAGS = {
  workload: { type: 'string', default: 'pipelined' },
  seconds: { type: 'string', default: '10' },
  threads: { type: 'boolean' },
  ...TUNING_FLAGS,
} as const;

const HELP = `npm run profile -- [options]

  --workload name       Default: ${FLAGS.workload.default}. One of ${namesOf(WORKLOADS)}
  --seconds n           Of load. Default: ${FLAGS.seconds.default}
  --threads             A .cpuprofile for each thread of a normal run, in place of the flame graph
${TUNING_HELP}`;

const CLINIC = join(import.meta.dirname, 'node_modules/clinic/bin.js');
const ACTOR_FILE = /\/src\/actors\/(shard|downstream|registry|command|kafka)\/actor\.js$/;

interface CpuProfile {
  readonly nodes: readonly { id: number; callFrame: { functionName: string; url: string } }[];
  readonly samples: readonly number[];
}

async function underLoad(workload: Workload, seconds: number, tuning: Tuning): Promise<void> {
  await using rig = await startRig([workload]);
  const server = await startMooring(rig, workload, tuning);
  console.error(`Running ${workload.name} for ${seconds} s ...`);
  await runTrial(rig, server, workload, { seconds, warmUpSeconds: 0, settleSeconds: 0 });
  // The profilers write their files at a graceful stop.
  await stopServer(server, 'SIGINT');
}

async function flameGraph(workload: Workload, seconds: number, { env, node }: Tuning, cwd: string): Promise<void> {
  if (!existsSync(CLINIC)) {
    console.error('Installing clinic ...');
    await run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit'], { cwd: import.meta.dirname });
  }
  await underLoad(workload, seconds, {
    // clinic sees only the main thread. The other two keep it from reporting its use and looking for updates.
    env: { ...env, MOORING_SINGLE_THREAD: 'true', NO_INSIGHT: 'true', NO_UPDATE_NOTIFIER: 'true' },
    node: [process.execPath, CLINIC, 'flame', '--open=false', '--dest=.', '--', ...node],
    cwd,
  });
  const page = readdirSync(cwd).find((name) => name.endsWith('.html'));
  if (page === undefined) throw new UserError('clinic has written no flame graph');
  console.log(join(cwd, page));
}

async function threadProfiles(workload: Workload, seconds: number, { env, node }: Tuning, cwd: string): Promise<void> {
  await underLoad(workload, seconds, { env, node: [...node, '--cpu-prof'], cwd });
  for (const file of readdirSync(cwd)) {
    const profile: CpuProfile = JSON.parse(readFileSync(join(cwd, file), 'utf8'));
    // Node names it CPU.<date>.<time>.<process>.<thread>.<count>.cpuprofile.
    const thread = file.split('.')[4];
    const actor = profile.nodes.map(({ callFrame }) => ACTOR_FILE.exec(callFrame.url)?.[1]).find(Boolean);
    const path = join(cwd, `${thread}-${thread === '0' ? 'main' : (actor ?? 'other')}.cpuprofile`);
    renameSync(join(cwd, file), path);
    console.log([path, ...hottestFunctions(profile)].join('\n'));
  }
}

function hottestFunctions({ nodes, samples }: CpuProfile): string[] {
  const names = new Map(
    nodes.map(({ id, callFrame: frame }) => [id, `${frame.functionName} ${frame.url.split('/').slice(-2).join('/')}`]),
  );
  return Array.from(Map.groupBy(samples, (id) => names.get(id)))
    .map(([name, hits]) => ({ name, percent: (100 * hits.length) / samples.length }))
    .filter(({ percent }) => percent >= 1)
    .sort((a, b) => b.percent - a.percent)
    .map(({ name, percent }) => `${percent.toFixed(1).padStart(7)}% ${name}`);
}

await runScript(async () => {
  const flags = parseArgs({ options: FLAGS }).values;
  if (flags.help) return console.log(HELP);
  const [seconds, tuning] = [positive('seconds', flags.seconds), tuningOf(flags)];
  for (const workload of pick(WORKLOADS, flags.workload)) {
    const directory = join(OUTPUT, `${flags.threads ? 'threads' : 'flame'}-${workload.name}`);
    rmSync(directory, { recursive: true, force: true });
    mkdirSync(directory, { recursive: true });
    await (flags.threads ? threadProfiles : flameGraph)(workload, seconds, tuning, directory);
  }
});
