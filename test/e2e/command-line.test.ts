import { readFileSync } from 'node:fs';
import test from 'ava';
import mqtt from 'mqtt';
import { startAdapter } from '../../dist/src/index.js';
import { SENSOR, sandboxAsPeers, startEmbedded } from '../support/embedded.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

const sandbox = await startEmbedded();
test.after.always(() => sandbox.stop());

const network = ['--network', `amqp://127.0.0.1:${sandbox.ports.amqp}`];
const registry = ['--registry', `amqp://127.0.0.1:${sandbox.ports.registry}`];
const FREE_PORTS = { HONO_MQTT_INSECURE_PORT: '0', HONO_HEALTHCHECK_INSECUREPORT: '0' };

async function device(t, port = sandbox.ports.mqtt) {
  const client = await mqtt.connectAsync({ host: '127.0.0.1', port, reconnectPeriod: 0, ...SENSOR });
  t.teardown(() => client.endAsync(true));
  return client;
}

test.serial('--version and --help', async (t) => {
  const { version } = JSON.parse(readFileSync('package.json'));
  t.like(await runMooring(t, ['--version']).ended, { code: 0, stdout: `${version}\n` });
  t.regex(
    (await runMooring(t, ['--help']).ended).stdout,
    /sandbox.*serve.*check.*consume.*command.*registry.*tenant.*device/s,
  );
  t.regex((await runMooring(t, ['device', 'add', '--help']).ended).stdout, /^Usage: mooring device add .*--password/s);
});

const failures = [
  ['an unknown command', ['frob'], {}, 2, /Unknown command "frob". See mooring --help/],
  ['an unknown flag', ['serve', '--frob'], {}, 2, /--frob.*See mooring serve --help/],
  [
    'a flag twice',
    ['connections', '--url', 'http://127.0.0.1:1', '--url=http://127.0.0.1:2'],
    {},
    2,
    /--url is given twice/,
  ],
  [
    'a password twice',
    ['device', 'add', 'a', '--password=hush', '--password=b'],
    {},
    2,
    /^(?!.*hush).*--password is given twice/,
  ],
  [
    'a setting twice',
    ['serve', '--mooring.ws-port=1', '--MOORING_WS_PORT=2'],
    {},
    2,
    /--MOORING_WS_PORT is given twice/,
  ],
  ['a missing operand', ['command', '4711'], {}, 2, /<name> is missing/],
  ['a bad URL', ['serve', '--network', 'http://user:hush@host'], {}, 2, /^(?!.*hush).*--network must look like/],
  ['no port', ['serve'], {}, 1, /set HONO_MQTT_INSECURE_PORT_ENABLED=true/],
  ['a bad setting', ['serve', '--hono.mqtt.insecurePort=many'], {}, 1, /hono.mqtt.insecurePort .* whole number/],
  [
    'a taken MQTT port',
    ['serve', ...network, ...registry],
    { HONO_MQTT_INSECURE_PORT: sandbox.ports.mqtt },
    1,
    /taken.*HONO_MQTT_INSECURE_PORT/,
  ],
  [
    'a taken health port',
    ['serve', ...network, ...registry],
    { ...FREE_PORTS, HONO_HEALTHCHECK_INSECUREPORT: sandbox.ports.health },
    1,
    /taken.*HONO_HEALTHCHECK/,
  ],
  [
    'a command that nobody takes',
    ['command', ...network, '4712', 'go'],
    {},
    1,
    /Not delivered: 4712 of DEFAULT_TENANT/,
  ],
];

for (const [title, args, env, code, message] of failures) {
  test.serial(`${title} ends with one line and exit code ${code}`, async (t) => {
    const result = await runMooring(t, args, env).ended;
    t.is(result.code, code);
    t.regex(result.stderr, /^mooring: [^\n]+\n$/);
    t.regex(result.stderr, message);
  });
}

test.serial('serve --network --registry forwards to consume, and SIGTERM ends it cleanly', async (t) => {
  const serve = runMooring(t, ['serve', ...network, ...registry], { ...FREE_PORTS, HONO_MQT_PORT: '1' });
  const consume = runMooring(t, ['consume', ...network, '--only', 'telemetry', '--count', '1', '--json']);
  const ports = JSON.parse((await until(() => /^.*"listening".*\n/m.exec(serve.output.stdout)))[0]);
  await until(() => consume.output.stderr.includes('Consuming'));
  const client = await until(() => device(t, ports.mqtt).catch(() => undefined));
  await client.publishAsync('t', 'a\u001b[2Jb', { qos: 1 });
  const { code, stdout } = await consume.ended;
  t.is(code, 0);
  t.like(JSON.parse(stdout), { address: 'telemetry/DEFAULT_TENANT', device: '4711', payload: 'a\u001b[2Jb' });
  t.regex(serve.output.stdout, /HONO_MQT_PORT .* nearest is HONO_MQTT_PORT/);
  serve.child.kill('SIGTERM');
  t.like(await serve.ended, { code: 0, stderr: '' });
});

test.serial('command prints the response, and fails on an error status', async (t) => {
  const client = await device(t);
  client.on('message', (topic, payload) => {
    const [requestId, name] = topic.split('/').slice(4);
    if (requestId) client.publish(`c///s/${requestId}/${name === 'echo' ? 200 : 501}`, payload);
  });
  await client.subscribeAsync('c///q/#', { qos: 1 });
  const command = (...args) => runMooring(t, ['command', ...network, '4711', ...args]).ended;
  t.like(await command('echo', 'hello'), { code: 0, stdout: '200 hello\n' });
  t.like(await command('other'), { code: 1, stdout: '501\n' });
  t.like(await command('other', '--one-way'), { code: 0, stdout: 'Accepted\n' });
});

test.serial('check masks secrets, and says which peer is wrong and why', async (t) => {
  const good = await runMooring(t, ['check', ...network, ...registry], { MOORING_STATUS_TOKEN: 'hush' }).ended;
  t.is(good.code, 0);
  t.regex(good.stdout, /MOORING_STATUS_TOKEN +\*{8}/);
  t.notRegex(good.stdout, /hush/);
  t.notRegex(good.stdout, /^ +command at /m);
  const swapped = ['--network', network[1].replace('amqp', 'amqps'), '--registry', network[1]];
  const bad = await runMooring(t, ['check', '--json', ...swapped]).ended;
  t.is(bad.code, 1);
  const problems = Object.fromEntries(JSON.parse(bad.stdout).peers.map(({ peer, problem }) => [peer, problem]));
  t.regex(problems.messaging, /HONO_MESSAGING_TLS_ENABLED/);
  t.regex(problems.tenant, /no Tenant API answers/);
});

test.serial('the API starts an adapter, and stopping it frees the port', async (t) => {
  const own = { MOORING_LOG_LEVEL: 'silent', MOORING_SINGLE_THREAD: 'true', MOORING_DATA_DIR: scratchDirectory(t) };
  const settings = { ...FREE_PORTS, ...own, ...sandboxAsPeers(sandbox) };
  const env = Object.fromEntries(Object.entries(settings).map(([name, value]) => [name, String(value)]));
  const adapter = await startAdapter({ env });
  await adapter.ready;
  t.true((await device(t, adapter.ports.mqtt)).connected);
  await adapter.stop();
  await t.throwsAsync(device(t, adapter.ports.mqtt), { code: 'ECONNREFUSED' });
  await t.throwsAsync(startAdapter({ env: {} }), { message: /No MQTT port is open/ });
});
