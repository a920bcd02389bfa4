// Hono's adapter and Mooring with the same settings, each between a registry and a network of its own.
import { peerSettings, registrySettings, startAdapter } from '../../support/adapter.ts';
import { startFakeNetwork } from '../../support/fake-network.ts';
import { startFakeRegistry } from '../../support/fake-registry.ts';
import { serverKey } from '../../support/logins.ts';
import { freePorts } from '../peers/broker-process.ts';
import { startHonoAdapter } from '../peers/hono-adapter.ts';

/** For a consumer or a device that never answers. */
export const TIMEOUT_MS = 5000;

const LAUNCHERS = {
  async hono(t, registry, network, settings) {
    return startHonoAdapter(t, { registryPort: registry.port, networkPort: network.port, settings });
  },
  async mooring(t, registry, network, settings) {
    const variableOf = (name) => `HONO_${name.replace(/[A-Z]/g, '_$&').replace('.', '_').toUpperCase()}`;
    const adapter = await startAdapter(t, {
      MOORING_PROFILE: 'hono1.2',
      ...registrySettings(registry.port),
      ...peerSettings('DEVICECONNECTION', registry.port),
      ...peerSettings('MESSAGING', network.port),
      ...peerSettings('COMMAND', network.port),
      ...Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), value])),
    });
    return { port: adapter.ports.mqtt };
  },
};

/** `product` is `hono` or `mooring`. `settings` are Hono's properties without `hono.`. */
export async function startComparedSite(t, product, settings) {
  const [registry, network] = [await startFakeRegistry(t), await startFakeNetwork(t)];
  /** All that the adapter has sent to. */
  const addresses = new Set();
  network.container.on('message', ({ receiver }) => addresses.add(receiver.address));
  const [securePort] = await freePorts(1);
  const keyPath = serverKey(t, 'HONO_MQTT').settings.HONO_MQTT_KEY_PATH;
  const { port } = await LAUNCHERS[product](t, registry, network, {
    'mqtt.port': securePort,
    'mqtt.bindAddress': '127.0.0.1',
    'mqtt.keyPath': keyPath,
    'mqtt.certPath': keyPath,
    'messaging.sendMessageTimeout': TIMEOUT_MS,
    'command.sendMessageTimeout': TIMEOUT_MS,
    'mqtt.commandAckTimeout': TIMEOUT_MS,
    ...settings,
  });
  return { registry, network, addresses, port, securePort };
}
