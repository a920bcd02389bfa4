// ecosystem.config.js as it is shipped, under a PM2 that runs on Node 20.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import mqtt from 'mqtt';
import { DEMO_FILES } from '../../src/bundled/sandbox/demo-certificates.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { SENSOR, sandboxAsPeers, startEmbedded } from '../support/embedded.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { node20Environment } from './peers/node20.ts';

const ROOT = join(import.meta.dirname, '../..');
const MAX_MESSAGES_PER_DEVICE = 100_000;
const sandbox = await startEmbedded();
test.after.always(() => sandbox.stop());

async function startUnderPm2(t) {
  const home = scratchDirectory(t);
  const [plain, mqtts, health] = await freePorts(3);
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
  const pm2 = (...args) => promisify(execFile)('node', ['node_modules/pm2/bin/pm2', ...args], { cwd: ROOT, env });
  t.teardown(() => pm2('kill'));
  await pm2('start', 'ecosystem.config.js');
  const app = async () => JSON.parse((await pm2('jlist')).stdout).find(({ pm_id }) => pm_id === 0);
  return { ports, pm2, app, log: () => readFileSync(join(home, 'logs/mooring-out-0.log'), 'utf8') };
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
  for (let reloads = 0; reloads < 2; reloads++) {
    const { pid } = await app();
    await load.flows();
    await pm2('reload', 'mooring');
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
