// Installs the package as users do, on a machine with Node 20. The git URL installs the last commit.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import test from 'ava';
import mqtt from 'mqtt';
import { freePortFlags } from '../support/bundled-commands.ts';
import { SENSOR } from '../support/embedded.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { node20Environment } from './peers/node20.ts';

const ROOT = join(import.meta.dirname, '../..');
const env = await node20Environment();
const run = (cwd, command, ...args) => promisify(execFile)(command, args, { cwd, env, maxBuffer: 2 ** 26 });

async function tarball(t) {
  const directory = scratchDirectory(t);
  await run(ROOT, 'npm', 'pack', '--ignore-scripts', '--pack-destination', directory);
  return join(directory, readdirSync(directory)[0]);
}

async function sandboxWorks(t, cwd, command, ...args) {
  const home = scratchDirectory(t);
  const child = spawn(command, [...args, '--json', ...freePortFlags('sandbox')], {
    cwd,
    env: { ...env, XDG_DATA_HOME: home },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill());
  const lines = [];
  createInterface({ input: child.stdout }).on('line', (line) => line.startsWith('{') && lines.push(JSON.parse(line)));
  const { ports, dataDirectory } = await until(() => {
    if (child.exitCode !== null) throw new Error(`exited with ${child.exitCode}`);
    return lines.find(({ msg }) => msg === 'sandbox ready');
  });
  t.is(dataDirectory, join(home, 'mooring'));
  const client = await mqtt.connectAsync({ host: '127.0.0.1', port: ports.mqtt, reconnectPeriod: 0, ...SENSOR });
  await client.publishAsync('telemetry', 'hello', { qos: 1 });
  await client.endAsync();
  t.like(await until(() => lines.find(({ msg }) => msg === 'message')), { payload: 'hello' });
  t.regex(await (await fetch(`http://127.0.0.1:${ports.health}/`)).text(), /<html/);
  child.kill('SIGTERM');
  await once(child, 'close');
  t.truthy(lines.find(({ msg }) => msg === 'stopping'));
  return child.exitCode;
}

test.serial("the machine's Node is 20", async (t) => {
  t.regex((await run(ROOT, 'node', '--version')).stdout, /^v20\./);
});

for (const [title, source] of [
  ['a tarball', tarball],
  ['a git URL', () => `git+file://${ROOT}`],
]) {
  test.serial(`installed globally from ${title}, the sandbox runs and stops`, async (t) => {
    const prefix = scratchDirectory(t);
    const { stderr } = await run(prefix, 'npm', 'install', '--global', '--prefix', prefix, await source(t));
    t.notRegex(stderr, /warn tar/);
    t.deepEqual(readdirSync(join(prefix, 'bin')), ['mooring']);
    t.is(await sandboxWorks(t, prefix, join(prefix, 'bin/mooring'), 'sandbox'), 0);
  });

  test.serial(`installed into a project from ${title}, the sandbox and the typed API run`, async (t) => {
    const project = scratchDirectory(t);
    writeFileSync(join(project, 'package.json'), JSON.stringify({ type: 'module', scripts: { test: 'node use.ts' } }));
    await run(project, 'npm', 'install', await source(t));
    t.is(await sandboxWorks(t, project, join(project, 'node_modules/.bin/mooring'), 'sandbox'), 0);
    const use = `import { startSandbox } from 'mooring';
      const sandbox = await startSandbox();
      const port: number = sandbox.ports.mqtt;
      await sandbox.stop();
      console.log(port > 0);`;
    writeFileSync(join(project, 'use.ts'), use);
    await run(project, join(ROOT, 'node_modules/.bin/tsc'), '--noEmit', '--strict', '--module', 'nodenext', 'use.ts');
    t.is((await run(project, 'npm', 'test', '--silent')).stdout, 'true\n');
  });
}

test.serial('npm start works in a fresh clone', async (t) => {
  const clone = scratchDirectory(t);
  await run(clone, 'git', 'clone', '--quiet', ROOT, '.');
  await run(clone, 'npm', 'run', 'prestart');
  // npm's shell would not pass a signal on, so the script's own command is started here.
  t.is(await sandboxWorks(t, clone, 'node', 'bin/mooring.js', 'sandbox'), 0);
});
