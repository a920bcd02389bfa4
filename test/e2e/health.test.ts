import { get } from 'node:https';
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { connectDevice } from '../support/device.ts';
import { connackOf, serverKey, startFakePeers } from '../support/logins.ts';
import { until } from '../support/until.ts';

const file = fileScope();
const { registry, network, start } = await startFakePeers(file);
const secure = serverKey(file, 'HONO_HEALTHCHECK');
const adapter = await start({ ...secure.settings, HOSTNAME: 'box', HONO_MQTT_EVENT_LOOP_BLOCKED_CHECK_TIMEOUT: '30s' });
test.after.always(() => file.close());

async function probe(path) {
  const response = await adapter.get(path);
  return [response.status, await response.json()];
}

test.serial('readiness follows the peers, and liveness does not', async (t) => {
  const body = (id, status) => ({ checks: [{ id, status }], outcome: status });
  t.deepEqual(await probe('/readiness'), [200, body('connection-to-services', 'UP')]);
  registry.stop();
  await until(async () => (await adapter.metric('mooring_peer_up', { actor: 'registry-0' })) === 0);
  t.deepEqual(await probe('/readiness'), [503, body('connection-to-services', 'DOWN')]);
  t.deepEqual(await probe('/liveness'), [200, body('event-loop-blocked-check', 'UP')]);
  t.is((await adapter.get('/started')).status, 200);
  await registry.start();
  await adapter.ready();
});

test('series are summed over the shards, under both names', async (t) => {
  const { id } = registry.addTenant({ d: {} }, { 'minimum-message-size': 10 });
  for (let count = 0; count < 4; count++) await (await connectDevice(t, adapter.ports.mqtt, id, 'd')).publish('e');
  const labels = { tenant: id, type: 'event', status: 'forwarded', qos: 1, ttd: 'none', host: 'box' };
  for (const name of ['hono_messages_payload_bytes', 'hono_telemetry_payload_bytes']) {
    const values = await Promise.all(['count', 'sum', 'max'].map((part) => adapter.metric(`${name}_${part}`, labels)));
    t.deepEqual(values, [4, 40, 10]);
  }
  const text = await (await adapter.get('/metrics')).text();
  const series = text.match(/^\w+\{.*\}/gm);
  t.is(new Set(series).size, series.length);
  t.regex(text, /^hono_connections_unauthenticated\{.*\} 0$/m);
  for (const name of ['mailbox_depth', 'event_loop_delay_seconds', 'cpu_seconds_total', 'restarts_total']) {
    t.regex(text, new RegExp(`^mooring_actor_${name}\\{.*actor="shard-1"\\} \\d`, 'm'));
  }
});

test('the health port speaks HTTPS too, and refuses other paths and methods', async (t) => {
  const options = {
    host: '127.0.0.1',
    servername: 'localhost',
    port: adapter.log.find((line) => line.healthTls).healthTls,
  };
  const response = await new Promise((resolve) => get({ ...options, path: '/started', ca: secure.ca }, resolve));
  t.is(response.resume().statusCode, 200);
  t.is((await adapter.get('/nothing')).status, 404);
  t.is((await fetch(`http://127.0.0.1:${adapter.ports.health}/liveness`, { method: 'POST' })).status, 405);
});

test("the console's data names a refusal and its remedy, by device", async (t) => {
  const { id } = registry.addTenant({ pump: {}, valve: {} });
  for (const name of ['pump', 'valve']) await connackOf(t, adapter.ports.mqtt, id, name, { password: 'not-it' });
  const [, status] = await probe('/api/refusals?search=PUM');
  t.is(status.refusals.length, 1);
  t.like(status.refusals[0], { reason: 'bad-credentials', tenantId: id, deviceId: 'pump', authId: 'pump' });
  t.regex(status.refusals[0].advice, /auth-id@tenant/);
  t.notRegex(JSON.stringify(status), /not-it/);
});

test('a 1.1 network is not asked for notifications', (t) => {
  t.false([...network.links].some(({ address }) => address.startsWith('notification/')));
});
