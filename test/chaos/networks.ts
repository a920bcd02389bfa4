// Each network has `counts(adapter)`: figures that must equal the number of connected devices.
import { startKafka } from '../interop/peers/kafka.ts';
import { peerSettings } from '../support/adapter.ts';
import { connectKafka } from '../support/kafka-application.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { Broker } from './broker.ts';

/** Hono's default timeouts, but dead peers are found and tried again sooner. */
const TIMES = { SEND_MESSAGE_TIMEOUT: 1000, LINK_ESTABLISHMENT_TIMEOUT: 1000, REQUEST_TIMEOUT: 200 };
export const HASTE = { ...TIMES, CONNECT_TIMEOUT: 5000, IDLE_TIMEOUT: 2000, RECONNECT_MAX_DELAY: 500 };

/** Our own broker, behind a proxy. */
export async function startAmqpNetwork(t, ledger, tenants) {
  const broker = await Broker.start(t, ledger);
  const proxy = await startProxy(broker.server.port);
  t.teardown(proxy.stop);
  return {
    broker,
    proxy,
    settings: peerSettings('MESSAGING', proxy.port, HASTE),
    stop: broker.server.stop,
    start: broker.server.start,
    isServed: () => broker.consumers('command/').length >= tenants.length,
    sendCommand: (device) => broker.sendCommand(device),
    counts: async (adapter) => [
      await adapter.metric('hono_connections_authenticated'),
      await adapter.metric('mooring_command_subscriptions'),
      broker.consumers('control/').length,
      [...broker.ttds.values()].filter((ttd) => ttd !== 0).length,
    ],
  };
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
