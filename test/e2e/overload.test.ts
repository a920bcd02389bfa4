import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { generate } from 'mqtt-packet';
import { startFakeSite } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

const MB = 2 ** 20;
const STEP_MS = 20;
const MESSAGES_PER_STEP = 100;
const STEPS = 200;

const many = (count, make) => Promise.all(Array.from({ length: count }, make));

for (const [consumer, share] of [
  ['takes a tenth', 0.1],
  ['stalls', 0],
]) {
  test.serial(`when the consumer ${consumer}, memory stays flat and other tenants flow`, async (t) => {
    const { adapter, tenant } = await startFakeSite(t, { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 0 });
    const { connect, telemetry } = tenant();
    telemetry.credit = 0;
    const [devices, neighbour] = [await many(10, () => connect(t)), await tenant().connect(t)];
    // At QoS 0 no window of the client's holds it back.
    const burst = Buffer.concat(
      Array(MESSAGES_PER_STEP).fill(generate(neighbour.packet('t', 'x'.repeat(2000), { qos: 0 }))),
    );
    const memory = [];
    for (let step = 1; step <= STEPS; step++) {
      for (const { socket } of devices) socket.write(burst);
      telemetry.grant(share * MESSAGES_PER_STEP * devices.length);
      // Keeps the test's own memory flat.
      telemetry.messages.fill(undefined);
      await sleep(STEP_MS);
      if (step % (STEPS / 4) !== 0) continue;
      t.is(await neighbour.publish('t'), 'puback');
      t.true((await adapter.get('/liveness')).ok);
      memory.push(Math.round((await adapter.metric('process_resident_memory_bytes')) / MB));
    }
    const offered = (STEPS * devices.length * burst.length) / MB;
    const unsent = devices.reduce((sum, { socket }) => sum + socket.writableLength, 0) / MB;
    t.log(`offered ${Math.round(offered)} MB, ${Math.round(unsent)} MB held back; RSS by quarter ${memory} MB`);
    t.true(unsent > offered / 2);
    t.true(memory[0] > 0 && memory.at(-1) - memory[0] < 100);
    t.false(devices.some(({ socket }) => socket.closed));
    const taken = telemetry.messages.length;
    telemetry.grant(10_000);
    await telemetry.received(taken + 10_000);
  });
}

test.serial('at the open-file limit, health answers, devices stay, and silent sockets make room', async (t) => {
  const node = ['sh', '-c', 'ulimit -n 300 && exec "$@"', 'sh', process.execPath];
  const { adapter, tenant, open, closes } = await startFakeSite(t, {}, { node });
  const { id, connect } = tenant();
  const resident = await connect(t);
  const silent = await many(400, () => open(t));
  await until(() => closes('open-file-limit'));
  await until(async () => (await (await open(t)).logIn(id, 'd')).returnCode === 0);
  for (const { socket } of silent) socket.destroy();

  const crowd = await many(400, () => connect(t).catch(() => undefined));
  t.true(crowd.includes(undefined));
  t.true((await adapter.get('/readiness')).ok);
  t.is(await resident.publish('t'), 'puback');
  for (const device of crowd) device?.socket.destroy();
  await until(() => connect(t).catch(() => false));
});

test.serial('connections that do not log in are bounded, and lock nobody out', async (t) => {
  const { tenant, open, closes } = await startFakeSite(t, { MOORING_MAX_PENDING_CONNECTIONS: 20 });
  const { connect } = tenant();
  const resident = await connect(t);
  const silent = await many(200, () => open(t));
  await until(() => silent.filter(({ socket }) => !socket.closed).length <= 20);
  t.true((await closes('too-many-pending-connections')) >= 180);
  t.is(await (await connect(t)).publish('t'), 'puback');
  t.is(await resident.publish('t'), 'puback');
});

test.serial('an idle tenant gives its links and metrics back, and can return', async (t) => {
  const { adapter, tenant, network, registry } = await startFakeSite(t, { HONO_MQTT_TENANT_IDLE_TIMEOUT: '1s' });
  const { id, connect } = tenant();
  const links = () => [...network.links, ...registry.links].filter(({ address }) => address.split('/')[1] === id);
  const hasMetrics = async () => (await (await adapter.get('/prometheus')).text()).includes(`tenant="${id}"`);
  for (let visit = 0; visit < 2; visit++) {
    const device = await connect(t);
    t.true(await hasMetrics());
    t.is(await device.publish('t'), 'puback');
    device.socket.destroy();
    await until(async () => links().length === 0 && !(await hasMetrics()));
  }
});
