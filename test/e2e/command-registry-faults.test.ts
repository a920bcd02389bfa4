import test from 'ava';
import { peerSettings, registrySettings } from '../support/adapter.ts';
import { ACCEPTED, connectApplication, RELEASED } from '../support/application.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { startFakeRegistry } from '../support/fake-registry.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const registry = await startFakeRegistry(site);
const adapter = await site.adapter({
  ...registrySettings(registry.port, { RESPONSE_CACHE_MAX_SIZE: 0 }),
  ...peerSettings('DEVICECONNECTION', registry.port),
});
test.after.always(() => site.close());

async function gatewayOfNewTenant(t) {
  const tenant = registry.addTenant({ gw: {}, gw2: {}, edge: { via: ['gw', 'gw2'] } });
  const app = await connectApplication(t, site.network, tenant.id);
  const gateway = await connectDevice(t, adapter.ports.mqtt, tenant.id, 'gw');
  await gateway.subscribe('c//+/q/#', 1);
  await app.announced('gw');
  const requests = (subject) =>
    registry.requests.filter((one) => one.tenantId === tenant.id && one.subject === subject);
  return { tenant, app, gateway, requests };
}

test('a sighting counts before the Device Connection service has answered, and is not sent per message', async (t) => {
  const { tenant, app, gateway, requests } = await gatewayOfNewTenant(t);
  tenant.intercept = ({ api }) => (api === 'device_con' ? new Promise(() => {}) : undefined);
  await Promise.all(Array.from({ length: 50 }, () => gateway.publish('t//edge')));
  t.deepEqual(await app.command('edge'), ACCEPTED);
  await until(() => requests('set-last-gw').length > 0);
  t.deepEqual(
    requests('set-last-gw').map(({ properties }) => properties),
    [{ device_id: 'edge', gateway_id: 'gw' }],
  );
});

test('a sighting that the service could not take is sent again', async (t) => {
  const { tenant, gateway, requests } = await gatewayOfNewTenant(t);
  tenant.intercept = ({ api }) =>
    api === 'device_con' ? { status: requests('set-last-gw').length < 3 ? 503 : 204 } : undefined;
  await gateway.publish('t//edge');
  await until(() => requests('set-last-gw').length >= 3);
  t.like(requests('set-last-gw')[2], { properties: { device_id: 'edge', gateway_id: 'gw' } });
});

test("a command is released unless the service names one of the device's gateways", async (t) => {
  const { tenant, app } = await gatewayOfNewTenant(t);
  const answers = [
    [{ status: 200, body: { 'gateway-id': 'gw' } }, ACCEPTED],
    [{ status: 200, body: { 'gateway-id': 'stranger' } }, RELEASED],
    [{ status: 200, body: Buffer.from('junk') }, RELEASED],
    [{ status: 200, body: null }, RELEASED],
    [{ status: 403 }, RELEASED],
    [{ status: 500 }, RELEASED],
  ];
  for (const [reply, outcome] of answers) {
    tenant.intercept = ({ subject }) => (subject === 'get-last-gw' ? reply : undefined);
    t.deepEqual(await app.command('edge'), outcome);
  }
});

test('a failed tenant lookup rejects or releases by its status, and a failed assertion always releases', async (t) => {
  const { tenant, app, gateway } = await gatewayOfNewTenant(t);
  const cases = [
    ['tenant', 400, 'hono:bad-request'],
    ['tenant', 403, 'amqp:unauthorized-access'],
    ['tenant', 404, 'amqp:precondition-failed'],
    ['tenant', 503],
    ['registration', 404],
    ['registration', 500],
  ];
  for (const [failing, status, condition] of cases) {
    tenant.intercept = ({ api }) => (api === failing ? { status } : undefined);
    t.deepEqual(
      await app.command('gw'),
      { kind: condition ? 'rejected' : 'released', condition },
      `${failing} ${status}`,
    );
  }
  t.deepEqual(gateway.received, []);
});

test('SUBSCRIBE and UNSUBSCRIBE in one write are announced in that order', async (t) => {
  const { tenant, app } = await gatewayOfNewTenant(t);
  const device = await connectRaw(t, adapter.ports.mqtt);
  t.like(await device.logIn(tenant.id, 'gw2'), { returnCode: 0 });
  const subscribe = { cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'c///q/#', qos: 0 }] };
  device.send(
    subscribe,
    { cmd: 'unsubscribe', messageId: 2, unsubscriptions: ['c///q/#'] },
    { ...subscribe, messageId: 3 },
  );
  t.deepEqual(await app.announced('gw2', 3), [-1, 0, -1]);
  t.deepEqual(await app.command('gw2'), ACCEPTED);
});

test('messages whose topics all differ are still one sighting', async (t) => {
  const tenant = registry.addTenant({ gw: {}, edge: { via: ['gw'] }, last: { via: ['gw'] } });
  await connectApplication(t, site.network, tenant.id);
  const gateway = await connectDevice(t, adapter.ports.mqtt, tenant.id, 'gw');
  for (let n = 0; n < 10; n++) await gateway.publish(`e//edge/?seqNo=${n}`);
  await gateway.publish('e//last');
  const sighted = () =>
    registry.requests
      .filter(({ tenantId, subject }) => tenantId === tenant.id && subject === 'set-last-gw')
      .map(({ properties }) => properties.device_id);
  await until(() => sighted().includes('last'));
  t.deepEqual(sighted(), ['edge', 'last']);
});
