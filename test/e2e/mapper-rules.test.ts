import test from 'ava';
import rhea from 'rhea';
import { protoFile, startHttpMapper } from '../support/payload-mappers.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const service = await startHttpMapper(site);
const settings = {
  MOORING_PROTO_FILES: protoFile(site),
  HONO_MQTT_MAPPERENDPOINTS_LOUD_HOST: '127.0.0.1',
  HONO_MQTT_MAPPERENDPOINTS_LOUD_PORT: service.port,
  HONO_MQTT_MAPPERENDPOINTS_LOUD_TLSENABLED: false,
};
const [hono1, hono2] = await Promise.all(
  ['hono1', 'hono2'].map((profile) => site.adapter({ ...settings, MOORING_PROFILE: profile })),
);
test.after.always(() => site.close());

/** A command is released if its device changes while it is mapped. Changes arrive in order, so this waits for all. */
async function changesHeard(app, adapter) {
  const { client } = await app.connect(adapter, 'last');
  await site.store.devices.put(app.id, 'last', { enabled: false });
  await until(() => !client.connected);
}

/** The filter's device level, who names a mapper, and whose assertion the mapper gets in hono1 and in hono2. */
for (const [level, naming, ...expected] of [
  ['+', ['hub', 'child'], 'hub', 'hub'],
  ['+', ['child'], 'child', undefined],
  ['child', ['hub', 'child'], 'child', 'hub'],
  ['child', ['hub'], undefined, 'hub'],
  ['child', ['child'], 'child', undefined],
]) {
  test.serial(`a command through the filter for ${level}, where ${naming.join(' and ')} name a mapper`, async (t) => {
    for (const [at, adapter] of [hono1, hono2].entries()) {
      const app = await site.tenant(t, { hub: [], child: ['hub'], last: [] });
      for (const id of naming) {
        await site.store.devices.put(app.id, id, {
          ...(await site.store.devices.get(app.id, id)),
          'upstream-message-mapper': 'loud',
        });
      }
      await changesHeard(app, adapter);
      const hub = await app.subscriber(adapter, 'hub', `command//${level}/req/#`);
      service.requests.length = 0;
      await app.command('child');
      t.is((await hub.next()).payload, expected[at] ? 'ON' : 'on');
      t.deepEqual(
        service.requests.map(({ headers }) => [headers.deviceid, headers.device_id, headers.gateway_id]),
        expected[at] ? [[expected[at], 'child', 'hub']] : [],
      );
    }
  });
}

test.serial("a device's Protobuf type holds behind a gateway without a mapper", async (t) => {
  const app = await site.tenant(t, { hub: [] });
  await site.store.devices.put(app.id, 'child', { via: ['hub'], 'upstream-message-mapper': 'protobuf:farm.Valve.Set' });
  const hub = await app.subscriber(hono2, 'hub', 'command//+/req/#');
  await app.command('child', { body: rhea.message.data_section(Buffer.from('{"open":true}')) });
  t.is((await hub.next()).payload, '\x08\x01');
});

/** The topic, the spelling of the reply's header, and the content type in hono1 and in hono2. */
for (const [topic, header, ...expected] of [
  ['t/?content-type=a%2Fdevice', 'content-type', 'a/mapper', 'a/device'],
  ['t', 'content-type', 'a/mapper', 'a/mapper'],
  ['t', 'Content-Type', 'a/mapper', 'a/default'],
]) {
  test.serial(`${topic} with a reply that has ${header}`, async (t) => {
    service.headers = { [header]: 'a/mapper' };
    for (const [at, adapter] of [hono1, hono2].entries()) {
      const app = await site.tenant(t, { d: [] }, { defaults: { 'content-type': 'a/default' } });
      await site.store.devices.put(app.id, 'd', { 'downstream-message-mapper': 'loud' });
      await (await app.connect(adapter, 'd')).publish(topic);
      t.is(app.telemetry()[0].content_type, expected[at]);
      t.like(service.requests.at(-1).headers, {
        ...{ deviceid: 'd', 'device-id': 'd', via: '[]', defaults: '{}', 'command-endpoint': 'null' },
        ...{ 'downstream-message-mapper': 'loud', 'upstream-message-mapper': 'null' },
      });
    }
  });
}
