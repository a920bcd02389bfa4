// Adapters, the bundled registry and a network that the tests of one file share. Each test has a tenant of its own.

import { startNetwork } from '../../src/bundled/network/network.ts';
import { startLookupServer } from '../../src/bundled/registry/lookup-server.ts';
import { digestPassword } from '../../src/bundled/registry/passwords.ts';
import { fileScope, peerSettings, registrySettings, startAdapter } from './adapter.ts';
import { connectApplication } from './application.ts';
import { connectBare } from './bare-amqp.ts';
import { scratchStore } from './bundled-registry.ts';
import { connectDevice, PASSWORD } from './device.ts';
import { editDevice } from './edit-device.ts';
import { until } from './until.ts';

/** `broker` replaces the bundled network: `{port, login, addressOf(address), settings}`. */
export async function startSite(broker) {
  const owner = fileScope();
  const { store, dataDirectory, location, flags } = await scratchStore(owner);
  const local = { host: '127.0.0.1', port: 0 };
  const registry = await startLookupServer({ ...local, ...location, runtime: { dataDirectory, logLevel: 'silent' } });
  const network = broker ?? (await startNetwork({ ...local, dataDirectory, print: 'off' }));
  owner.teardown(() => Promise.all([registry.close(), network.close?.()]));
  const password = digestPassword(PASSWORD, 'sha-256');
  const settings = Object.assign(
    peerSettings('MESSAGING', network.port),
    peerSettings('DEVICECONNECTION', registry.port),
    registrySettings(registry.port),
    broker?.settings,
  );
  let tenants = 0;

  return {
    ...owner,
    network,
    store,
    storeFlags: flags,
    registryPort: registry.port,
    adapter: (more, t = owner, options = {}) => startAdapter(t, { ...settings, ...more }, options),

    /** `devices` gives each device's gateways. Resolves to the tenant's application, which also connects devices. */
    async tenant(t, devices, record = {}, id = `T${++tenants}`) {
      await store.tenants.put(id, record);
      for (const [deviceId, via] of Object.entries(devices)) await editDevice(store, id, deviceId, { via, password });
      return {
        ...(await connectApplication(t, network, id)),
        id,
        connect: (adapter, deviceId, options) => connectDevice(t, adapter.ports.mqtt, id, deviceId, options),
        async subscriber(adapter, deviceId, filter = 'command///req/#', options = {}) {
          const device = await this.connect(adapter, deviceId, options);
          t.is(await device.subscribe(filter, 1), 1);
          return device;
        },
      };
    },

    without: (peer) => Object.fromEntries(Object.keys(peerSettings(peer, 0)).map((name) => [name, undefined])),

    async lastGatewayIs(t, tenantId, deviceId, gatewayId) {
      const call = await (await connectBare(t, registry.port)).api(`device_con/${tenantId}`);
      await until(async () => (await call('get-last-gw', { device_id: deviceId })).body?.['gateway-id'] === gatewayId);
    },
  };
}
