// Each network has `counts(adapter)`: figures that must equal the number of connected devices.
import { startLookupServer } from '../../src/bundled/registry/lookup-server.ts';
import { startKafka } from '../interop/peers/kafka.ts';
import { peerSettings } from '../support/adapter.ts';
import { scratchStore } from '../support/bundled-registry.ts';
import { connectKafka } from '../support/kafka-application.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { Broker } from './broker.ts';

/** Hono's default timeouts, but dead peers are found and tried again sooner. */
const TIMES = { SEND_MESSAGE_TIMEOUT: 1000, LINK_ESTABLISHMENT_TIMEOUT: 1000, REQUEST_TIMEOUT: 200 };
export const HASTE = { ...TIMES, CONNECT_TIMEOUT: 5000, IDLE_TIMEOUT: 2000, RECONNECT_MAX_DELAY: 500 };

/** Our own broker, behind a proxy. */
export async function startAmqpNetwork(t, ledger, tenants, profile = 'hono1') {
  const usesEntries = profile === 'hono1.2';
  const broker = await Broker.start(t, ledger);
  const proxy = await startProxy(broker.server.port);
  t.teardown(proxy.stop);
  return {
    broker,
    proxy,
    settings: {
      ...peerSettings('MESSAGING', proxy.port, HASTE),
      MOORING_PROFILE: profile,
      ...(usesEntries && (await startDeviceConnectionService(t))),
    },
    stop: broker.server.stop,
    start: broker.server.start,
    isServed: () => broker.consumers('command/').length >= tenants.length,
    sendCommand: (device) => broker.sendCommand(device),
    counts: async (adapter) => [
      await adapter.metric('hono_connections_authenticated'),
      await adapter.metric('mooring_command_subscriptions'),
      ...(usesEntries ? [] : [broker.consumers('control/').length]),
      [...broker.ttds.values()].filter((ttd) => ttd !== 0).length,
    ],
  };
}

/** Resolves to the adapter's settings for it. */
async function startDeviceConnectionService(t) {
  const runtime = { dataDirectory: scratchStore(t).dataDirectory, logLevel: 'silent' };
  const server = await startLookupServer({ host: '127.0.0.1', port: 0, runtime });
  t.teardown(server.close);
  return peerSettings('DEVICECONNECTION', server.port, HASTE);
}

/** Apache Kafka. It carries no commands, which would need a Command Router. */
export async function startKafkaNetwork(t, ledger, tenants) {
  const kafka = await startKafka();
  t.teardown(() => kafka.stop());
  return {
    settings: kafka.settings,
    stop: () => kafka.kill('SIGKILL'),
    start: () => kafka.start(),
    isServed: () => true,
    counts: async (adapter) => [await adapter.metric('hono_connections_authenticated')],
    async readBack() {
      const { read } = connectKafka(t, kafka.port);
      for (const address of tenants.flatMap(({ id }) => [`telemetry/${id}`, `event/${id}`])) {
        const records = await read(`hono.${address.replace('/', '.')}`);
        for (const { headers, value } of records) ledger.stored(address, headers.device_id, value);
      }
    },
  };
}
