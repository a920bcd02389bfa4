import test from 'ava';
import { peerSettings } from '../support/adapter.ts';
import { ACCEPTED } from '../support/application.ts';
import { encodingOf, startFakeNetwork } from '../support/fake-network.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const adapter = await site.adapter();
test.after.always(() => site.close());

test('a notification is an empty, durable event with what Hono clients look for', async (t) => {
  const app = await site.tenant(t, { d: [] }, { defaults: { ttl: 300, site: 'north', ttd: 5 } });
  await app.subscriber(adapter, 'd');
  await app.announced('d');
  const [event] = app.events();
  t.like(event, {
    durable: true,
    to: `event/${app.id}`,
    content_type: 'application/vnd.eclipse-hono-empty-notification',
    message_annotations: { tenant_id: app.id, device_id: 'd' },
    application_properties: { ttd: -1, orig_adapter: 'hono-mqtt', orig_address: 'event', site: 'north' },
    body: undefined,
  });
  t.true(event.ttl > 0 && event.ttl <= 300_000);
  t.true(event.creation_time instanceof Date);
});

const endings = [
  ['DISCONNECT', ({ client }) => client.endAsync()],
  ['a lost connection', (device) => device.vanish()],
  ['a close by the adapter', (device) => device.publish('no-such-endpoint')],
];
for (const [title, end] of endings) {
  test(`${title} ends each of a gateway's subscriptions with ttd 0`, async (t) => {
    const app = await site.tenant(t, { gw: [], edge: ['gw'] });
    const gateway = await app.subscriber(adapter, 'gw', 'c//+/q/#');
    await gateway.subscribe('c//edge/q/#', 0);
    await end(gateway);
    for (const id of ['gw', 'edge']) t.deepEqual(await app.announced(id, 2), [-1, 0]);
  });
}

test('a device that reconnects while its dead connection lingers gets the commands, and ends on -1', async (t) => {
  const app = await site.tenant(t, { d: [] });
  // Three connections on two shards: a takeover within a shard is as likely as one across.
  const connections = [];
  for (let count = 0; count < 3; count++) connections.push(await app.subscriber(adapter, 'd'));
  t.deepEqual(await app.command('d'), ACCEPTED);
  await Promise.all([connections[0].vanish(), connections[1].client.endAsync()]);
  await until(async () => (await adapter.metric('hono_connections_authenticated', { tenant: app.id })) === 1);
  t.deepEqual(await app.command('d'), ACCEPTED);
  t.deepEqual(
    connections.map(({ received }) => received.length),
    [0, 0, 2],
  );
  await connections[2].subscribe('c///q/#', 1);
  t.deepEqual(await app.announced('d', 4), [-1, -1, -1, -1]);
});

/** An adapter whose events go to a network that gives them no credit until the test grants some. */
async function withoutCredit(t, app, messaging, more) {
  const network = await startFakeNetwork(t);
  const events = Object.assign(network.at(`event/${app.id}`), { credit: 0 });
  const peers = {
    ...peerSettings('MESSAGING', network.port, messaging),
    ...peerSettings('COMMAND', site.network.port),
  };
  const notifications = () => events.messages.map(({ application_properties }) => application_properties);
  return { events, notifications, own: await site.adapter({ ...peers, ...more }, t) };
}

test.serial('1,000 subscribers that vanish at once give exactly 1,000 ttd 0, however short credit is', async (t) => {
  const ids = Array.from({ length: 1000 }, (_, number) => `d${number}`);
  const app = await site.tenant(t, Object.fromEntries(ids.map((id) => [id, []])));
  const { events, notifications, own } = await withoutCredit(t, app);
  const devices = [];
  for (let from = 0; from < ids.length; from += 100) {
    devices.push(...(await Promise.all(ids.slice(from, from + 100).map((id) => app.subscriber(own, id)))));
  }
  t.is(await own.metric('mooring_command_subscriptions'), 1000);
  await Promise.all(devices.map((device) => device.vanish()));
  await until(async () => (await own.metric('mooring_command_subscriptions')) === 0);

  for (let count = 40; count <= 2000; count += 40) {
    events.grant(40);
    await events.received(count);
  }
  events.grant(40);
  await own.stop('SIGTERM');
  const byDevice = Map.groupBy(notifications(), ({ device_id }) => device_id);
  t.deepEqual(
    ids.filter(
      (id) =>
        byDevice
          .get(id)
          ?.map(({ ttd }) => ttd)
          .join() !== '-1,0',
    ),
    [],
  );
});

test('notifications that found no credit in time are sent when there is some', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const impatient = { SEND_MESSAGE_TIMEOUT: 200 };
  const { events, notifications, own } = await withoutCredit(t, app, impatient, { MOORING_LOG_LEVEL: 'debug' });
  await (await app.subscriber(own, 'd')).vanish();
  await until(() => own.log.some(({ reason, retry }) => reason === 'no-credit' && retry));
  events.grant(100);
  t.regex(encodingOf((await events.received())[0], 'ttd'), /^(Small)?Int$/);
  await until(() => notifications().some(({ ttd }) => ttd === 0));
  t.regex(
    notifications()
      .map(({ ttd }) => ttd)
      .join(),
    /^(-1,)+0(,0)*$/,
  );
});
