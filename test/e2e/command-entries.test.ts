// The hono1.2 profile with several instances and the bundled registry.
import test from 'ava';
import rhea from 'rhea';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { instanceScenarios } from '../support/instance-scenarios.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const PROFILE = { MOORING_PROFILE: 'hono1.2', HONO_MESSAGING_FLOW_LATENCY: 10_000 };
const site = await startSite();
const adapters = await Promise.all([0, 1, 2].map(() => site.adapter(PROFILE)));
test.after.always(() => site.close());

test.serial("a device's commands keep their order, here and on the way to another instance", async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await app.subscriber(adapters[0], 'd');
  const bodies = Array.from({ length: 100 }, (_, index) => `${index}`);
  await app.commands('d', bodies);
  t.deepEqual(
    device.received.map(({ payload }) => payload),
    bodies,
  );

  await app.subscriber(adapters[1], 'd').then(async (moved) => {
    await app.commands('d', bodies);
    // The network gives the two instances a command each in turn.
    const arrived = moved.received.map(({ payload }) => Number(payload));
    for (const parity of [0, 1]) {
      const ofOneInstance = arrived.filter((number) => number % 2 === parity);
      t.deepEqual(
        ofOneInstance,
        Array.from({ length: 50 }, (_, index) => 2 * index + parity),
      );
    }
  });
});

test.serial("an application's own `via` does not choose the gateway", async (t) => {
  const app = await site.tenant(t, { gw: [], edge: ['gw'] });
  const device = await app.subscriber(adapters[0], 'edge');
  await app.subscriber(adapters[1], 'gw', 'c//+/q/#');
  const fields = { application_properties: { via: 'gw', n: rhea.types.wrap_int(1) } };
  for (let count = 0; count < 4; count++) t.deepEqual(await app.command('edge', fields), ACCEPTED);
  t.is(device.received.length, 4);
});

test.serial('a gateway that is taken out of `via` gets no more commands', async (t) => {
  const app = await site.tenant(t, { gw: [], edge: ['gw'] });
  const adapter = await site.adapter({ ...PROFILE, HONO_REGISTRATION_RESPONSE_CACHE_MAX_SIZE: 0 }, t);
  const gateway = await app.subscriber(adapter, 'gw', 'c//edge/q/#');
  t.deepEqual(await app.command('edge'), ACCEPTED);
  await site.store.devices.put(app.id, 'edge', {});
  t.deepEqual(await app.command('edge'), RELEASED);
  t.is(gateway.received.length, 1);
});

test.serial('without a Device Connection service one instance routes by its own subscriptions', async (t) => {
  const app = await site.tenant(t, { gw: [], gw2: [], edge: ['gw', 'gw2'], offline: [] });
  const alone = await site.adapter({ ...PROFILE, ...site.without('DEVICECONNECTION') }, t);
  for (const gatewayId of ['gw', 'gw2']) {
    const gateway = await app.subscriber(alone, gatewayId, 'c//+/q/#');
    await gateway.publish('t//edge');
    t.deepEqual(await app.command('edge'), ACCEPTED);
    t.is(gateway.received.length, 1);
  }
  t.deepEqual(await app.command('offline'), RELEASED);
  await (await app.subscriber(alone, 'edge')).vanish();
  t.deepEqual(await app.announced('edge', 2), [-1, 0]);
  t.true(alone.log.some(({ msg }) => msg.includes('only adapter instance')));
});

test.serial('an instance in the hono1 profile is warned when the bundled registry has entries', async (t) => {
  await (await site.tenant(t, { d: [] })).subscriber(adapters[0], 'd');
  const { log } = await site.adapter({}, t);
  t.truthy(await until(() => log.find(({ msg }) => msg.includes('set MOORING_PROFILE=hono1.2'))));
  t.false(adapters.some((adapter) => adapter.log.some(({ msg }) => msg.includes('MOORING_PROFILE'))));
});

instanceScenarios(test, site, adapters, { takeovers: false });
