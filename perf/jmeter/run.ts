// Runs the plan headless against a sandbox of its own. Arguments, such as -Jdevices=100, go to JMeter.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { UserError } from '../../src/util/user-error.ts';
import { debianPackages, freePorts, mavenClasspath } from '../peers.ts';
import { getText, MOORING, OUTPUT, run, runScript, startProgram } from '../program.ts';
import { rounded, table } from '../report/results.ts';

const ARTIFACTS = [
  ...['java', 'components', 'functions', 'config'].map((part) => `org.apache.jmeter:ApacheJMeter_${part}:5.6.3`),
  'org.eclipse.paho:org.eclipse.paho.client.mqttv3:1.2.5',
  'org.apache.qpid:protonj2-client:1.0.0',
  // JMeter's own. With the newer one that protonj2 asks for, it would write no log.
  'org.slf4j:slf4j-api:1.7.36',
];
const SAMPLERS = ['attach', 'connect', 'telemetry', 'event', 'command'];
const HOME = join(OUTPUT, 'jmeter');
const SAMPLES = join(HOME, 'samples.csv');

type Sample = Record<'label' | 'elapsed' | 'success' | 'responseMessage', string>;

/** Maven Central has JMeter's jars but not its distribution. Resolves to the arguments for `java`. */
async function installJMeter(): Promise<string[]> {
  const classpath = await mavenClasspath(ARTIFACTS);
  const jarsNamed = (prefix: string): string[] =>
    classpath.split(delimiter).filter((jar) => basename(jar).startsWith(prefix));
  await debianPackages('unzip');
  for (const folder of ['lib/ext', 'lib/junit']) mkdirSync(join(HOME, folder), { recursive: true });
  await run('unzip', ['-q', ...jarsNamed('ApacheJMeter_config'), 'bin/*', '-d', HOME]);
  const plugins = `-Jsearch_paths=${jarsNamed('ApacheJMeter_').join(';')}`;
  const homes = [`-Djmeter.home=${HOME}`, `-Djava.util.prefs.userRoot=${HOME}`];
  // Port 0: it would otherwise take orders to stop from any host.
  return [...homes, '-cp', classpath, 'org.apache.jmeter.NewDriver', plugins, '-Jjmeterengine.nongui.port=0'];
}

/** Resolves to the plan's properties for it. */
async function startSandbox(devices: string): Promise<string[]> {
  const [mqtt, amqp, health] = await freePorts(3);
  const data = `--data-dir=${join(HOME, 'sandbox')}`;
  await run(process.execPath, [MOORING, 'device', 'generate', devices, '--password=secret-%i', data]);
  const ports = Object.entries({ mqtt, amqp, health, mqtts: 0, registry: 0, http: 0 });
  const flags = ['--quiet', data, ...ports.map(([name, port]) => `--${name}-port=${port}`)];
  await startProgram([process.execPath, MOORING, 'sandbox', ...flags], {
    log: join(HOME, 'sandbox.log'),
    ready: () => getText(health, '/readiness'),
  });
  return [`-Jmqtt=tcp://127.0.0.1:${mqtt}`, `-JamqpPort=${amqp}`];
}

/** JMeter exits with 0 whatever has become of its samples. */
function judge(samples: Sample[]): void {
  const rows = SAMPLERS.map((label) => {
    const times = samples.filter((sample) => sample.label === label).map(({ elapsed }) => Number(elapsed));
    times.sort((a, b) => a - b);
    const percentiles = [0.5, 0.99].map((share) => rounded(times[Math.floor(share * times.length)] ?? Number.NaN));
    return [label, String(times.length), ...percentiles];
  });
  console.log(`${table(['Sampler', 'Samples', 'p50, ms', 'p99, ms'], rows)}\nThe samples and logs are in ${HOME}`);
  const failed = samples.filter(({ success }) => success !== 'true');
  if (failed[0]) throw new UserError(`${failed.length} failed, first ${failed[0].label}: ${failed[0].responseMessage}`);
  if (rows.some(([, count]) => count === '0')) throw new UserError('A sampler has not run: see jmeter.log');
}

await runScript(async () => {
  const given = ['-Jdevices=10', ...process.argv.slice(2)];
  const devices = given.findLast((argument) => argument.startsWith('-Jdevices='))?.split('=')[1] ?? '';
  rmSync(HOME, { recursive: true, force: true });
  const jmeter = await installJMeter();
  const plan = ['-n', '-t', join(import.meta.dirname, 'mooring.jmx'), '-l', SAMPLES];
  execFileSync('java', [...jmeter, ...plan, ...(await startSandbox(devices)), ...given], {
    cwd: HOME,
    stdio: 'inherit',
  });
  judge(parse<Sample>(readFileSync(SAMPLES), { columns: true }));
});
