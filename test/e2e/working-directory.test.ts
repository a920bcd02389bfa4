// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the expressions under test
import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { listenRhea } from '../support/rhea-server.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';

const COMMAND = join(import.meta.dirname, '../../bin/mooring.js');

/** Resolves to what `mooring check --json` prints in a folder with these files. */
async function check(t, files, env = {}, args = []) {
  const cwd = scratchDirectory(t);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  const url = `amqp://127.0.0.1:${(await listenRhea(t)).port}`;
  const all = [COMMAND, 'check', '--json', '--network', url, '--registry', url, ...args];
  const [stdout, stderr] = await new Promise((done) =>
    execFile(process.execPath, all, { cwd, env }, (_error, ...output) => done(output)),
  );
  t.not(stdout, '', stderr);
  return JSON.parse(stdout);
}

test('.env beats config/, a variable beats .env, and -D beats a variable', async (t) => {
  const ports = (value) => ['HONO_MQTT_INSECUREPORT', 'MOORING_WS_PORT'].map((name, at) => `${name}=${value + at}`);
  const files = {
    'config/application.yml': 'hono.mqtt: { maxPayloadSize: 1000, maxConnections: "${LIMIT}" }',
    '.env': ['\uFEFF# ours', 'export HONO_MQTT_MAXPAYLOADSIZE="2000"', 'LIMIT = 7', ...ports(20)].join('\r\n'),
  };
  const env = Object.fromEntries(ports(30).map((line) => line.split('=')));
  const { effective } = await check(t, files, env, ['-Xmx160m', '-XX:+UseSerialGC', '-Dmooring.ws-port=41']);
  t.like(effective, { maxConnections: 7, maxPayloadSize: 2000, mqtt: '127.0.0.1:30', ws: '127.0.0.1:41' });
});

test('a folder named .env is passed over, and health stays on loopback', async (t) => {
  t.like((await check(t, { '.env/python': '' })).effective, { health: '127.0.0.1:8088' });
});

const WITH_SECRET = { DB_PASSWORD: 'hush', HONO_MQTT_INSECUREPORT: '0', MOORING_SINGLE_THREAD: 'true' };

async function failsWithoutSecret(t, command) {
  const env = { ...WITH_SECRET, MOORING_PROTO_FILES: '/none/${DB_PASSWORD}.proto' };
  const { code, stdout, stderr } = await runMooring(t, [command, '-Dhono.healthCheck.insecurePort=0'], env).ended;
  t.is(code, 1);
  t.regex(stderr, /none\/\*{8}/);
  t.notRegex(stdout + stderr, /hush/);
}

test('a failed start shows no secret that an expression put into a path', failsWithoutSecret, 'serve');
test('nor does a failed check', failsWithoutSecret, 'check');

test('check shows no such secret among the peers or what is in effect', async (t) => {
  const { port } = await listenRhea(t);
  const env = {
    DB_PASSWORD: '127.0.0.1',
    HONO_DEVICECONNECTION_PORT: port,
    HONO_DEVICECONNECTION_HOST: '${DB_PASSWORD}',
    MOORING_DATA_DIR: '/${DB_PASSWORD}',
  };
  const shown = await check(t, {}, env);
  t.is(shown.effective.dataDirectory, '/********');
  t.true(shown.peers.some(({ address }) => address === `********:${port}`));
  t.false(JSON.stringify(shown).includes(env.DB_PASSWORD));
});
