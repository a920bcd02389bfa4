// ecosystem.config.js as it is shipped, under a PM2 that runs on Node 20.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import mqtt from 'mqtt';
import { DEMO_FILES } from '../../src/bundled/sandbox/demo-certificates.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { SENSOR, sandboxAsPeers, startEmbedded } from '../support/embedded.ts';
import { protoFile } from '../support/payload-mappers.ts';
import { issue } from '../support/pki.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { node20Environment } from './peers/node20.ts';

const ROOT = join(import.meta.dirname, '../..');
const MAX_MESSAGES_PER_DEVICE = 100_000;
const sandbox = await startEmbedded();
test.after.always(() => sandbox.stop());

/** The second instance takes the health port after the first one's. */
function freePortPair() {
  return until(async () => {
    const [port] = await freePorts(1);
    const next = createServer().listen(port + 1, '127.0.0.1');
    const isFree = await once(next, 'listening').catch(() => false);
    return isFree && new Promise((resolve) => next.close(() => resolve(port)));
  });
}

async function startUnderPm2(t, ...flags) {
  const home = scratchDirectory(t);
  const [plain, mqtts] = await freePorts(2);
  const health = await freePortPair();
  const ports = { mqtt: plain, mqtts, health };
  const env = {
    ...(await node20Environment()),
    PM2_HOME: home,
    MOORING_DATA_DIR: home,
    MOORING_DRAIN_TIME: '1s',
    HONO_MQTT_INSECURE_PORT: ports.mqtt,
    HONO_MQTT_PORT: ports.mqtts,
    HONO_MQTT_KEY_PATH: join(sandbox.certificates, DEMO_FILES.serverKey),
    HONO_MQTT_CERT_PATH: join(sandbox.certificates, DEMO_FILES.serverCert),
    HONO_HEALTHCHECK_INSECUREPORT: ports.health,
    ...sandboxAsPeers(sandbox),
  };
  const pm2With = (more, ...args) =>
    promisify(execFile)('node', ['node_modules/pm2/bin/pm2', ...args], { cwd: ROOT, env: { ...env, ...more } });
  const pm2 = (...args) => pm2With({}, ...args);
  t.teardown(() => pm2('kill'));
  await pm2('start', 'ecosystem.config.js', ...flags);
  const app = async () => JSON.parse((await pm2('jlist')).stdout).find(({ pm_id }) => pm_id === 0);
  return {
    ports,
    pm2,
    pm2With,
    app,
    log: (kind = 'out') => readFileSync(join(home, `logs/mooring-${kind}-0.log`), 'utf8'),
  };
}

/** Devices that connect, send a few messages and leave, over and over, until `stop`. */
async function startLoad(t, ports) {
  const { received, link } = await (await connectBare(t, sandbox.ports.amqp)).receiver('telemetry/DEFAULT_TENANT');
  link.on('message', () => link.add_credit(1));
  const [acknowledged, refusals] = [[], []];
  let running = true;

  async function device(name, address) {
    for (let sent = 0; running && sent < MAX_MESSAGES_PER_DEVICE; ) {
      const options = { host: '127.0.0.1', reconnectPeriod: 0, rejectUnauthorized: false, ...SENSOR, ...address };
      const client = await mqtt
        .connectAsync(options, undefined, false)
        .catch((error) => void refusals.push(error.message));
      if (client === undefined) return;
      const closed = once(client, 'close').catch(() => {});
      const payloads = Array.from({ length: 5 }, () => `${name}-${sent++}`);
      const acks = payloads.map((payload) =>
        client.publishAsync('t', payload, { qos: 1 }).then(
          () => acknowledged.push(payload),
          () => {},
        ),
      );
      await Promise.race([Promise.all(acks), closed]);
      await client.endAsync(true);
    }
  }

  const devices = [0, 1, 2, 3, 4].map((n) =>
    device(`d${n}`, n === 0 ? { protocol: 'mqtts', port: ports.mqtts } : { port: ports.mqtt }),
  );
  return {
    flows() {
      const before = acknowledged.length;
      return until(() => acknowledged.length > before + 100 || refusals.length > 0);
    },
    async stop() {
      running = false;
      await Promise.all(devices);
      const arrived = new Set(received.map(({ message }) => message.body.content.toString()));
      t.log(`${acknowledged.length} messages acknowledged`);
      return { refusals, lost: acknowledged.filter((payload) => !arrived.has(payload)) };
    },
  };
}

test.serial('start waits for readiness; reloads under load refuse and lose nothing; stop drains', async (t) => {
  const { ports, pm2, app, log } = await startUnderPm2(t);
  t.is((await fetch(`http://127.0.0.1:${ports.health}/readiness`)).status, 200);
  t.regex((await app()).pm2_env.node_version, /^20\./);
  const load = await startLoad(t, ports);
  for (const target of ['ecosystem.config.js', 'mooring']) {
    const { pid } = await app();
    await load.flows();
    await pm2('reload', target);
    t.not((await app()).pid, pid);
  }
  await load.flows();
  t.deepEqual(await load.stop(), { refusals: [], lost: [] });

  const client = await mqtt.connectAsync({
    host: '127.0.0.1',
    port: ports.mqtt,
    protocolVersion: 5,
    reconnectPeriod: 0,
    ...SENSOR,
  });
  const told = once(client, 'disconnect');
  await pm2('stop', 'mooring');
  t.like((await told)[0], { reasonCode: 0x8b });
  t.like((await app()).pm2_env, { status: 'stopped', exit_code: 0 });
  t.is(log().match(/"msg":"listening"/g).length, 3);
});

test.serial('an adapter above max_memory_restart is replaced, and no device is refused', async (t) => {
  const { ports, pm2, app, log } = await startUnderPm2(t);
  // More than the launcher ever takes, and less than the adapter does.
  await pm2('reload', 'mooring', '--max-memory-restart', '90M');
  const { pid } = await app();
  const load = await startLoad(t, ports);
  await until(() => log().includes('Above max_memory_restart'), 60_000);
  await until(async () => ![pid, 0, undefined].includes((await app())?.pid), 60_000);
  await load.flows();
  t.deepEqual(await load.stop(), { refusals: [], lost: [] });
});

test.serial('a reload that could not start fails, says why, and leaves the old process serving', async (t) => {
  const { ports, pm2With, app } = await startUnderPm2(t);
  const { pid } = await app();
  const client = await mqtt.connectAsync({ host: '127.0.0.1', port: ports.mqtt, reconnectPeriod: 0, ...SENSOR });
  t.teardown(() => client.endAsync(true));
  for (const [command, settings, cause] of [
    ['reload', { HONO_MQTT_MAX_PAYLOAD_SIZE: 'big' }, /HONO_MQTT_MAX_PAYLOAD_SIZE/],
    ['reload', { HONO_MQTT_INSECURE_PORT: sandbox.ports.mqtt }, /is taken/],
    ['restart', { MOORING_PROTO_FILES: 'absent.proto' }, /absent\.proto/],
  ]) {
    const { code, stderr } = await t.throwsAsync(pm2With(settings, command, 'ecosystem.config.js'));
    t.is(code, 1);
    t.regex(stderr, cause);
    t.regex(stderr, /was left alone/);
  }
  t.like(await app(), { pid, pm2_env: { status: 'online' } });
  await client.publishAsync('e', 'still served', { qos: 1 });

  // A shell without the settings of the start is no fault, and the bad ones have left no trace.
  const [moved] = await freePorts(1);
  await pm2With({ HONO_MESSAGING_PORT: undefined, HONO_MQTT_INSECURE_PORT: moved }, 'reload', 'ecosystem.config.js');
  await (await mqtt.connectAsync({ host: '127.0.0.1', port: moved, reconnectPeriod: 0, ...SENSOR })).endAsync();
});

test.serial('a reload by name with bad settings fails, says why, and serves with the previous ones', async (t) => {
  const { ports, pm2, pm2With, log } = await startUnderPm2(t);
  const [closed] = await freePorts(1);
  const good = { HONO_MQTT_MAX_PAYLOAD_SIZE: '', HONO_MQTT_INSECURE_PORT: ports.mqtt, ...sandboxAsPeers(sandbox) };
  async function publish(port) {
    const client = await mqtt.connectAsync({ host: '127.0.0.1', port, reconnectPeriod: 0, ...SENSOR });
    await client.publishAsync('e', 'served', { qos: 1 });
    await client.endAsync();
  }

  for (const [settings, cause] of [
    [{ HONO_MQTT_MAX_PAYLOAD_SIZE: '4k' }, /previous ones are in use. HONO_MQTT_MAX_PAYLOAD_SIZE/],
    [{ HONO_MQTT_INSECURE_PORT: sandbox.ports.mqtt }, /previous ones are in use. Port \d+ .* is taken/],
    [{ HONO_MESSAGING_PORT: closed }, /previous ones are in use. .* could not be reached/],
  ]) {
    await t.throwsAsync(pm2With({ ...good, ...settings }, 'reload', 'mooring', '--update-env'), { code: 1 });
    t.regex(log('error'), cause);
    t.deepEqual(
      JSON.parse((await pm2('jlist')).stdout).map(({ pm2_env }) => pm2_env.status),
      ['online'],
    );
    await publish(ports.mqtt);
  }
  await pm2With({ ...good, HONO_MQTT_MAX_PAYLOAD_SIZE: '4k' }, 'restart', 'mooring', '--update-env');
  await publish(ports.mqtt);
  await pm2With({ ...good, HONO_MQTT_INSECURE_PORT: closed }, 'reload', 'mooring', '--update-env');
  await publish(closed);

  // A new app has no previous settings.
  await pm2('delete', 'mooring');
  await pm2With({ HONO_MQTT_MAX_PAYLOAD_SIZE: '5k' }, 'start', 'ecosystem.config.js');
  await until(() => /^mooring: HONO_MQTT_MAX_PAYLOAD_SIZE .*5k/m.test(log('error')));
});

test.serial('a reload by name with a broken file fails, says why, and serves with the last good one', async (t) => {
  const { ports, pm2, pm2With, log } = await startUnderPm2(t);
  const [first, renewed] = [issue('localhost'), issue('localhost')];
  const [key, trusted] = ['server.pem', 'trusted.pem'].map((name) => join(scratchDirectory(t), name));
  const schema = protoFile(t);
  writeFileSync(key, first.key + first.cert);
  writeFileSync(trusted, issue('ca', { ca: true }).cert);
  const settings = { HONO_MQTT_KEY_PATH: key, HONO_MQTT_CERT_PATH: key, HONO_MQTT_TRUST_STORE_PATH: trusted };
  await pm2With({ ...settings, MOORING_PROTO_FILES: schema }, 'reload', 'mooring', '--update-env');
  writeFileSync(key, renewed.key + renewed.cert);
  await until(() => log().includes('server certificate renewed'));

  for (const [path, cause] of [
    [key, /previous ones are in use. HONO_MQTT_KEY_PATH/],
    [trusted, /previous ones are in use. HONO_MQTT_TRUST_STORE_PATH/],
    [schema, /previous ones are in use. A file in MOORING_PROTO_FILES/],
  ]) {
    const whole = readFileSync(path);
    writeFileSync(path, whole.subarray(0, -10));
    await t.throwsAsync(pm2('reload', 'mooring'), { code: 1 });
    t.regex(log('error'), cause);
    const tls = { protocol: 'mqtts', ca: renewed.cert, checkServerIdentity() {} };
    const client = await mqtt.connectAsync({
      host: '127.0.0.1',
      port: ports.mqtts,
      reconnectPeriod: 0,
      ...tls,
      ...SENSOR,
    });
    await client.publishAsync('e', 'served', { qos: 1 });
    await client.endAsync();
    writeFileSync(path, whole);
  }
});

test.serial('-i 2 runs two instances, also after a reload, and commands reach the devices of both', async (t) => {
  const { ports, pm2 } = await startUnderPm2(t, '-i', '2');
  await pm2('reload', 'ecosystem.config.js');
  const run = (...args) => runMooring(t, args, { MOORING_DATA_DIR: join(sandbox.certificates, '../..') }).ended;
  const ids = ['n1', 'n2', 'n3', 'n4'];
  await run('device', 'generate', '4', '--id', 'n%i', '--password', 'x');
  for (const id of ids) {
    const login = { username: `${id}@DEFAULT_TENANT`, password: 'x' };
    const client = await mqtt.connectAsync({ host: '127.0.0.1', port: ports.mqtt, reconnectPeriod: 0, ...login });
    t.teardown(() => client.endAsync(true));
    client.on('message', (topic) => client.publish(`c///s/${topic.split('/')[4]}/200`, id));
    await client.subscribeAsync('c///q/#', { qos: 1 });
  }
  for (const port of [ports.health, ports.health + 1]) {
    const metrics = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    await until(async () => /^hono_connections_authenticated\{.*\} [1-3]$/m.test(await metrics()));
  }
  // The network gives commands to the instances in turn, so each device gets one from either.
  for (const id of ids.flatMap((one) => [one, one])) {
    const sent = await run(
      'command',
      id,
      'ping',
      '--network',
      `amqp://127.0.0.1:${sandbox.ports.amqp}`,
      '--timeout',
      '30',
    );
    t.like(sent, { code: 0, stdout: `200 ${id}\n` });
  }
});
