import test from 'ava';
import { startFakeSite } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

for (const [threads, signal] of [
  ['several threads', 'SIGTERM'],
  ['one thread', 'SIGINT'],
]) {
  test(`on ${threads}, ${signal} ends readiness and accepting, and lets what is in flight settle`, async (t) => {
    const { adapter, tenant, open } = await startFakeSite(t, { MOORING_SINGLE_THREAD: threads === 'one thread' });
    const { connect, event } = tenant();
    const device = await connect(t);
    event.outcome = 'hold';
    device.send(device.packet('e'));
    await event.received();

    const exited = adapter.stop(signal);
    await until(async () => (await adapter.get('/readiness')).status === 503);
    await t.throwsAsync(open(t), { code: 'ECONNREFUSED' });
    event.held[0].settle('accepted');
    t.like([await device.next(), await device.next()], [{ cmd: 'puback' }, { cmd: 'closed' }]);
    t.is(await exited, 0);
  });
}

test('devices are let go over the drain time, each with its ttd 0', async (t) => {
  const { adapter, tenant } = await startFakeSite(t, { MOORING_DRAIN_TIME: '1s' });
  const ids = Array.from({ length: 20 }, (_, index) => `d${index}`);
  const { connect, event } = tenant({}, Object.fromEntries(ids.map((id) => [id, {}])));
  const subscribe = { cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'c///q/#', qos: 0 }] };
  await Promise.all(ids.map(async (id) => (await connect(t, id)).ask(subscribe)));

  t.is(await adapter.stop(), 0);
  const gone = (await event.received(2 * ids.length)).filter((message) => message.application_properties.ttd === 0);
  t.deepEqual(gone.map((message) => message.application_properties.device_id).sort(), ids.sort());
  const stoppingAt = Date.parse((await adapter.logged({ msg: 'stopping' })).time);
  t.true(Math.max(...gone.map((message) => message.creation_time)) - stoppingAt >= 800);
});

test('a stop ends even if an outcome never comes, and acknowledges nothing', async (t) => {
  const { adapter, tenant } = await startFakeSite(t, { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 1000 });
  const { connect, event } = tenant();
  const device = await connect(t);
  event.outcome = 'hold';
  const answer = device.publish('e');
  await event.received();
  t.is(await adapter.stop(), 0);
  t.is(await answer, 'closed');
});
