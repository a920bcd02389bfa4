// Hono's own Command Router loses its registrations.
import test from 'ava';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { until } from '../support/until.ts';
import { startRoutedSite } from './routed-site.ts';

const REGISTERED_AGAIN = { msg: 'the subscriptions are registered again' };
const PATIENCE_MS = 120_000;
const site = await startRoutedSite();
const { router } = site;
test.after.always(() => site.close());

test.serial('after a restart, silent subscribers get commands again, and those that have left do not', async (t) => {
  const ids = Array.from({ length: 50 }, (_, at) => `d${at}`);
  const [app, other] = [
    await site.tenant(t, Object.fromEntries([...ids, 'gone'].map((id) => [id, []]))),
    await site.tenant(t, { gw: [], edge: ['gw'] }),
  ];
  // Hono's default, which a router that has just started misses, so that requests fail and are repeated.
  const adapter = await site.adapterBehindProxy(t, { HONO_COMMANDROUTER_REQUEST_TIMEOUT: 200 });
  async function subscriber(tenant, id, filter) {
    const device = await tenant.connect(adapter, id, { keepalive: 0 });
    await until(async () => (await device.subscribe(filter, 1)) === 1);
    return device;
  }
  const [gone, ...devices] = await Promise.all(['gone', ...ids].map((id) => subscriber(app, id, 'c///q/#')));
  devices.push(await subscriber(other, 'gw', 'c//+/q/#'));
  await adapter.marked();
  await router.kill();
  await gone.vanish();
  const announcements = app.events().length;
  await router.start();

  await adapter.logged(REGISTERED_AGAIN);
  for (const id of ids) t.deepEqual(await app.command(id), ACCEPTED);
  t.deepEqual([await other.command('edge'), await app.command('gone')], [ACCEPTED, RELEASED]);
  t.true(devices.every(({ received }) => received.length === 1));
  t.is(app.events().length, announcements);
});

test.serial('a device that has moved gets its id back from the instance that it left', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const [left, current] = await Promise.all([site.adapterBehindProxy(t), site.adapterBehindProxy(t)]);
  const abandoned = await app.subscriber(left, 'd', undefined, { keepalive: 0 });
  const device = await app.subscriber(current, 'd', undefined, { keepalive: 0 });
  await Promise.all([left.marked(), current.marked()]);

  // The instance that was left registers last. Its connection stays, so only the markers show the loss.
  const resume = left.proxy.stall();
  await router.emptyCache();
  current.proxy.cut();
  await current.logged(REGISTERED_AGAIN);
  resume();
  await left.logged(REGISTERED_AGAIN);
  await abandoned.vanish();
  t.deepEqual(await app.announced('d', 3), [-1, -1, 0]);

  await until(() => device.publish('t').then(() => app.ttds('d').length > 3), PATIENCE_MS);
  t.deepEqual(app.ttds('d'), [-1, -1, 0, -1]);
  t.deepEqual(await app.command('d'), ACCEPTED);
  t.is(device.received.length, 1);
});
