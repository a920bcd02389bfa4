import test from 'ava';
import { peerSettings, registrySettings } from '../support/adapter.ts';
import { sharedFakeSite, startFakeSite } from '../support/fake-site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

const proxies = {};
const site = sharedFakeSite(test, async ({ registry, network }) => {
  const peers = {
    MESSAGING: network,
    COMMAND: network,
    TENANT: registry,
    REGISTRATION: registry,
    CREDENTIALS: registry,
  };
  const settings = {};
  for (const [name, { port }] of Object.entries(peers)) {
    proxies[name] = await startProxy(port);
    Object.assign(settings, peerSettings(name, proxies[name].port, { CONNECT_TIMEOUT: 0 }));
  }
  return settings;
});
test.after.always(() => Object.values(proxies).map((proxy) => proxy.stop()));

const unready = ({ adapter }) => until(async () => (await adapter.get('/readiness')).status === 503);

for (const name of ['MESSAGING', 'COMMAND', 'TENANT', 'REGISTRATION', 'CREDENTIALS']) {
  test.serial(`while ${name} is away, CONNECT gets 0x03 and devices stay; then all goes on`, async (t) => {
    const tenant = site.tenant({}, { d: {}, child: { via: ['d'] } });
    const resident = await tenant.connect(t);
    proxies[name].cut();
    const resume = proxies[name].stall();
    await unready(site);
    t.like(await (await site.open(t)).logIn(tenant.id, 'd'), { returnCode: 3 });
    t.is(await resident.ping(), 'pingresp');
    t.is((await site.adapter.get('/liveness')).status, 200);

    resume();
    await site.adapter.ready();
    t.is(await resident.publish('t//child'), 'puback');
    t.is(await (await site.tenant().connect(t)).publish('t'), 'puback');
  });
}

test('the ports open before the peers are there', async (t) => {
  const absent = ({ registry, network }) => {
    registry.stop();
    network.stop();
    return {};
  };
  const own = await startFakeSite(t, absent, { awaitReady: false });
  const tenant = own.tenant();
  t.like(await (await own.open(t)).logIn(tenant.id, 'd'), { returnCode: 3 });
  await Promise.all([own.registry.start(), own.network.start()]);
  await own.adapter.ready();
  t.is(await (await tenant.connect(t)).publish('t'), 'puback');
});

test('a registry that does not answer fails the CONNECT with 0x03', async (t) => {
  const own = await startFakeSite(t, ({ registry }) => registrySettings(registry.port, { REQUEST_TIMEOUT: 100 }));
  const tenant = Object.assign(own.tenant(), { intercept: () => new Promise(() => {}) });
  await own.endsWith(t, 'registry-unavailable', async () => {
    t.like(await (await own.open(t)).logIn(tenant.id, 'd'), { returnCode: 3 });
  });
});
