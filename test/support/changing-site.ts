// An adapter whose registry a test edits, slows and stops, with the bundled network for commands and notifications.
import rhea from 'rhea';
import { startNetwork } from '../../src/bundled/network/network.ts';
import { peerSettings, registrySettings, startAdapter } from './adapter.ts';
import { connectApplication } from './application.ts';
import { connectBare } from './bare-amqp.ts';
import { connectDevice } from './device.ts';
import { startFakeRegistry } from './fake-registry.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { until } from './until.ts';

/** `lookups` has settings for the three registry peers, and `registry` options for the fake one. */
export async function startChangingSite(t, settings = {}, { lookups, registry: registryOptions, ...options } = {}) {
  const registry = await startFakeRegistry(t, registryOptions);
  const network = await startNetwork({ host: '127.0.0.1', port: 0, dataDirectory: scratchDirectory(t), print: 'off' });
  t.teardown(() => network.close());
  const peers = { ...registrySettings(registry.port, lookups), ...peerSettings('MESSAGING', network.port) };
  const usual = { MOORING_SHARDS: 1, MOORING_SINGLE_THREAD: false, MOORING_REGISTRY_NOTIFICATIONS: true };
  const adapter = await startAdapter(t, { ...peers, ...usual, ...settings }, options);
  const status = async () => (await adapter.get('/status.json')).json();
  await until(async () => {
    const feeds = (await status()).links.filter(({ address }) => address.startsWith('notification/'));
    return feeds.length > 0 && feeds.every(({ credit }) => credit > 0);
  });
  const amqp = await connectBare(t, network.port);
  const senders = {
    tenant: await amqp.sender('notification/registry-tenant'),
    device: await amqp.sender('notification/registry-device'),
  };

  function announce(type, tenantId, fields) {
    const body = rhea.message.data_section(
      Buffer.from(JSON.stringify({ type: `${type}-v1`, 'tenant-id': tenantId, ...fields })),
    );
    return senders[type === 'tenant-change' ? 'tenant' : 'device'].send({ body });
  }

  return {
    registry,
    network,
    adapter,
    status,
    announce,

    /** The fake registry's tenant, with its `app`. */
    async tenant(owner, devices = { d: {} }, fields = {}) {
      const tenant = Object.assign(registry.addTenant(devices), fields);
      const connect = (deviceId = 'd', more = {}) =>
        connectDevice(owner, adapter.ports.mqtt, tenant.id, deviceId, more);
      return Object.assign(tenant, {
        connect,
        app: await connectApplication(owner, network, tenant.id),
        requests: (api) => registry.requests.filter((one) => one.tenantId === tenant.id && one.api === api).length,
        async subscriber(deviceId = 'd', filter = 'c///q/#') {
          const device = await connect(deviceId);
          owner.is(await device.subscribe(filter, 1), 1);
          return device;
        },
        /** Resolves when it has arrived at the one shard: a later one on the same address has closed a device there. */
        async notify(type, more) {
          const marker = registry.addTenant({ d: {} });
          const { closed } = await connectDevice(owner, adapter.ports.mqtt, marker.id, 'd');
          await announce(type, tenant.id, more);
          await announce(type === 'tenant-change' ? type : 'device-change', marker.id, {
            'device-id': 'd',
            change: 'DELETE',
          });
          await closed;
        },
      });
    },
  };
}

/** Whether a message gets its PUBACK. */
export async function isServed(device, topic = 't') {
  return (await device.publish(topic))?.cmd === 'publish';
}

/** Resolves when an answer that was given before now, with this `max-age`, has expired. */
export function expiry(seconds) {
  const start = performance.now();
  return until(() => performance.now() - start > seconds * 1000 + 50);
}
