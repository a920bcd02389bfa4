import test from 'ava';
import { consoleOf, eventIn, titlesOf } from '../support/console.ts';
import { connectDevice } from '../support/device.ts';
import { startSite } from '../support/site.ts';

const site = await startSite();
const [adapter, open] = await Promise.all([
  site.adapter({ MOORING_SINGLE_THREAD: true }),
  site.adapter({ HONO_MQTT_AUTHENTICATION_REQUIRED: false, MOORING_SHARDS: 1 }),
]);
test.after.always(() => site.close());
const api = consoleOf(adapter);

test("a command through a gateway's wildcard and its response are traced, on a single thread", async (t) => {
  const app = await site.tenant(t, { hub: [], valve: ['hub'], other: ['hub'] });
  const hub = await app.subscriber(adapter, 'hub', 'c//+/q/#');
  const trace = await api.trace(t, { tenant: app.id, device: 'valve', payloads: true });
  await app.command('other');
  await app.request('valve', 'r1');
  await hub.next();
  const requestId = (await hub.next()).topic.split('/')[4];
  await hub.publish(`c//valve/s/${requestId}/200`);
  const events = (await trace.seen('sent PUBACK')).filter(({ type }) => type !== 'lookup');
  t.deepEqual(titlesOf(events), [
    ...['connection found', 'command arrived', 'sent PUBLISH', 'received PUBACK', 'command delivered'],
    ...['received PUBLISH', 'downstream forwarded', 'outcome accepted', 'sent PUBACK'],
  ]);
  t.like(events[1], { fields: { name: 'set', requestId }, payload: { data: 'on' } });
  t.is(eventIn(events, 'downstream forwarded').fields.address, `command_response/${app.id}/app`);
  t.is((await api.describe({ tenant: app.id })).counts.commands, 2);
});

test('a command for a device that is not subscribed is traced', async (t) => {
  const app = await site.tenant(t, { d: [], neighbour: [] });
  await app.subscriber(adapter, 'neighbour');
  const trace = await api.trace(t, { tenant: app.id, device: 'd' });
  await app.command('d');
  // In this profile the command is offered to other instances, and none takes it.
  t.like(await trace.seen('command released'), [{ fields: { name: 'set' }, failure: { reason: 'not-subscribed' } }]);
});

test('an anonymous client is found and traced by the device in its topic', async (t) => {
  const app = await site.tenant(t, { d: [], other: [] });
  const client = await connectDevice(t, open.ports.mqtt);
  const trace = await consoleOf(open).trace(t, { tenant: app.id, device: 'd' });
  for (const id of ['other', 'd']) await client.publish(`t/${app.id}/${id}`);
  const published = (await trace.seen('sent PUBACK')).filter(({ name }) => name === 'PUBLISH');
  t.deepEqual(
    published.map(({ fields }) => fields.topic),
    [`t/${app.id}/d`],
  );
  t.like(await consoleOf(open).describe({ tenant: app.id, device: 'd' }), { login: 'anonymous', deviceId: undefined });
});
