import test from 'ava';
import { sharedFakeSite, startFakeSite, texts } from '../support/fake-site.ts';

const EVENTS = { HONO_CONNECTION_EVENTS_PRODUCER: 'events' };
const CONTENT_TYPE = 'application/vnd.eclipse-hono-dc-notification+json';
const site = sharedFakeSite(test, EVENTS);

const bodies = (messages) => texts(messages).map((text) => JSON.parse(text));

for (const [title, reason, end] of [
  ['a DISCONNECT', 'client-disconnected', (device) => device.send({ cmd: 'disconnect' })],
  ['a reset', 'connection-lost', ({ socket }) => socket.resetAndDestroy()],
  ['a bad topic', 'unknown-endpoint', (device) => device.publish('nowhere')],
]) {
  test(`a connection that ends with ${title} makes two events`, async (t) => {
    const { id, connect, event } = site.tenant({ defaults: { ttl: 5, owner: 'T' } });
    const clientId = 'say "hi"';
    const startedAt = Date.now();
    await end(await connect(t, 'd', { clientId }));
    const events = bodies(await event.received(2));
    const common = { 'remote-id': clientId, source: 'hono-mqtt' };
    const data = { 'connection-id': events[0].data['connection-id'] };
    t.regex(data['connection-id'], /^\w+-\d+$/);
    t.deepEqual(events, [
      { cause: 'connected', ...common, data },
      { cause: 'disconnected', ...common, data: { ...data, reason } },
    ]);
    for (const message of event.messages) {
      t.true(message.creation_time >= startedAt);
      t.like(message, { to: `event/${id}/d`, content_type: CONTENT_TYPE, durable: true, ttl: undefined });
      t.deepEqual(message.application_properties, { device_id: 'd' });
    }
  });
}

test('the CONNACK waits for the event, and is 0x03 if that is not accepted', async (t) => {
  const { id, event } = site.tenant();
  event.outcome = 'hold';
  for (const [at, [outcome, returnCode]] of [
    ['rejected', 3],
    ['accepted', 0],
  ].entries()) {
    const connack = (await site.open(t)).logIn(id, 'd');
    await event.received(at + 1);
    event.held[at].settle(outcome);
    t.like(await connack, { returnCode });
  }
  t.like(bodies(event.messages), [{ cause: 'connected' }, { cause: 'connected' }]);
});

test('a refused login makes no event', async (t) => {
  const { id, connect, event } = site.tenant();
  await (await site.open(t)).logIn(id, 'd', { clientId: 'refused', password: Buffer.from('wrong') });
  await connect(t, 'd', { clientId: 'accepted' });
  t.like(bodies(event.messages), [{ 'remote-id': 'accepted' }]);
});

test('in the hono2 profile it is an ordinary event', async (t) => {
  const own = await startFakeSite(t, { ...EVENTS, MOORING_PROFILE: 'hono2' });
  const { id, connect, event } = own.tenant({ defaults: { ttl: 5, owner: 'T' } });
  await connect(t);
  t.like(event.messages[0], {
    to: `event/${id}`,
    content_type: CONTENT_TYPE,
    ttl: 5000,
    application_properties: { device_id: 'd', qos: 1, owner: 'T' },
    message_annotations: { tenant_id: id },
  });
});

test('the default producer logs, and sends nothing', async (t) => {
  const own = await startFakeSite(t);
  const { id, connect, event } = own.tenant();
  (await connect(t, 'd', { clientId: 'c-1' })).send({ cmd: 'disconnect' });
  for (const msg of ['device connected', 'device disconnected']) {
    t.like(await own.adapter.logged({ msg }), { tenantId: id, deviceId: 'd', clientId: 'c-1' });
  }
  await (await connect(t)).publish('e', 'own');
  t.deepEqual(texts(event.messages), ['own']);
});
