// While many devices each send now and then, a shard sleeps between turns and takes outcomes in its sleep.
import { setInterval as every } from 'node:timers/promises';
import test from 'ava';
import { connectRaw } from '../support/device.ts';
import { allPorts, startFakePeers } from '../support/logins.ts';
import { SCHEMES } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const DEVICES = 160;
const REPORTS = 12;
const REPORT_INTERVAL_MS = 150;

for (const [title, settings] of [
  ['on threads', { MOORING_SHARDS: 1 }],
  ['on one thread', { MOORING_SINGLE_THREAD: true }],
]) {
  test.serial(`${title}, a quiet crowd gets a PUBACK for just what the network has accepted`, async (t) => {
    const { registry, network, start } = await startFakePeers(t);
    const { ports } = await start({ ...allPorts(t), MOORING_MAX_BATCH_DELAY: '15ms', ...settings });
    const { id } = registry.addTenant({ d: {} });
    network.at(`event/${id}`).outcome = 'released';
    const devices = await Array.fromAsync({ length: DEVICES }, async (_, index) => {
      const scheme = SCHEMES[index % SCHEMES.length];
      return connectRaw(t, ports[scheme], 4, { scheme });
    });
    await Promise.all(devices.map((device, index) => device.logIn(id, 'd', { clientId: `client-${index}` })));

    const sent = [];
    for await (const _ of every(REPORT_INTERVAL_MS)) {
      const messageId = sent.push(sent.length + 1);
      const topic = messageId > REPORTS ? 'event' : 'telemetry';
      for (const { send } of devices) send({ cmd: 'publish', topic, payload: 'x', qos: 1, messageId });
      if (topic === 'event') break;
    }
    await until(() => devices.every(({ socket }) => socket.closed));
    for (const { received } of devices) {
      const acknowledged = received.slice(1).map(({ messageId }) => messageId);
      t.deepEqual(acknowledged, sent.slice(0, REPORTS));
    }
    t.is(network.at(`telemetry/${id}`).messages.length, DEVICES * REPORTS);
  });
}
