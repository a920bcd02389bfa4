// The network's timeouts have their defaults here, unless a test says otherwise.
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { startFakeSite, texts } from '../support/fake-site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

/** More than the 1 s that an address without credit gets. */
const OUTAGE_MS = 1500;

async function startSite(t, settings = {}) {
  let proxy = null;
  const site = await startFakeSite(t, async ({ network }) => {
    proxy = await startProxy(network.port);
    t.teardown(proxy.stop);
    return {
      HONO_MESSAGING_PORT: proxy.port,
      HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: undefined,
      HONO_MESSAGING_LINK_ESTABLISHMENT_TIMEOUT: undefined,
      HONO_MESSAGING_RECONNECT_MAX_DELAY: undefined,
      ...settings,
    };
  });
  return { ...site, proxy };
}

const pubacks = ({ received }) => received.filter(({ cmd }) => cmd === 'puback').map(({ messageId }) => messageId);

test.serial('through a restart, messages wait in order, and those in doubt go again with their ids', async (t) => {
  const site = await startSite(t);
  const { connect, event } = site.tenant();
  const device = await connect(t);
  event.outcome = 'hold';
  device.send(...['a', 'b', 'c', 'd'].map((text) => device.packet('e', text)));
  await event.received(4);
  event.held[0].settle('accepted');
  event.held[2].settle('accepted');
  t.like(await device.next(), { cmd: 'puback', messageId: 1 });
  t.is(await (await connect(t)).publish('t'), 'puback');
  site.network.stop();
  device.send(device.packet('e', 'e'));
  await sleep(OUTAGE_MS);
  t.is(await device.ping(), 'pingresp');

  event.outcome = 'accepted';
  await site.network.start();
  await until(() => pubacks(device).length === 5);
  t.deepEqual(pubacks(device), [1, 2, 3, 4, 5]);
  t.deepEqual(texts(event.messages), ['a', 'b', 'c', 'd', 'b', 'd', 'e']);
  const ids = event.messages.map(({ message_id }) => message_id);
  t.deepEqual([ids[4], ids[5], new Set(ids).size], [ids[1], ids[3], 5]);
});

for (const fault of ['stall', 'stall and cut']) {
  test.serial(`${fault}: neither an old link nor a new one fails its messages`, async (t) => {
    const site = await startSite(t);
    const { id, connect } = site.tenant();
    const device = await connect(t);
    const resume = site.proxy.stall();
    device.send(device.packet('t'), device.packet('c///s/001aapp/200', 'done'));
    await sleep(OUTAGE_MS);
    if (fault !== 'stall') site.proxy.cut();
    resume();
    t.deepEqual(
      [await device.next(), await device.next()].map(({ cmd }) => cmd),
      ['puback', 'puback'],
    );
    t.deepEqual(texts(site.network.at(`command_response/${id}/app`).messages), ['done']);
  });
}

test.serial('an address that has never had credit fails soon, and one that has had it waits', async (t) => {
  const site = await startSite(t);
  const [unread, slow] = [site.tenant(), site.tenant()];
  unread.telemetry.credit = 0;
  slow.telemetry.credit = 1;
  const patient = await slow.connect(t);
  t.is(await patient.publish('t'), 'puback');
  patient.send(patient.packet('t'));
  await site.endsWith(t, 'no-credit', async () => t.is(await (await unread.connect(t)).publish('t'), 'closed'));
  await sleep(OUTAGE_MS / 3);
  slow.telemetry.grant(1);
  t.like(await patient.next(), { cmd: 'puback' });
});

test.serial('a configured timeout holds while the network is away', async (t) => {
  const site = await startSite(t, { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 1000 });
  const { connect, event } = site.tenant();
  const device = await connect(t);
  event.outcome = 'hold';
  device.send(device.packet('e'));
  await event.received();
  await site.endsWith(t, 'network-unavailable', async () => {
    site.network.stop();
    t.like(await device.next(), { cmd: 'closed' });
  });
});

test.serial('a message that costs the connection each time is given up', async (t) => {
  const site = await startSite(t);
  const { connect, event } = site.tenant();
  const device = await connect(t);
  event.outcome = 'hold';
  site.network.container.on('message', () => site.network.dropConnections());
  await site.endsWith(t, 'network-unavailable', async () => t.is(await device.publish('e'), 'closed'));
  t.is(event.messages.length, 4);
});
