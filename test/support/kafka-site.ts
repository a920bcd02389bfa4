// Adapters in the hono2 profile on a Kafka broker, with Hono's Command Router and a scripted registry.
import { startCommandRouter } from '../interop/peers/command-router.ts';
import { registrySettings, startAdapter } from './adapter.ts';
import { connectDevice } from './device.ts';
import { startFakeRegistry } from './fake-registry.ts';
import { connectKafka } from './kafka-application.ts';

/** Kafka's dotted properties as settings. */
export function kafkaSettings(properties, group = 'commonClientConfig') {
  const nameOf = (property) => `HONO_KAFKA_${group}__${property}__`.replaceAll('.', '_').toUpperCase();
  return Object.fromEntries(Object.entries(properties).map(([property, value]) => [nameOf(property), value]));
}

export async function startKafkaSite(owner, broker) {
  const registry = await startFakeRegistry(owner);
  const router = await startCommandRouter(owner, {
    registryPort: registry.port,
    kafkaServers: `127.0.0.1:${broker.port}`,
  });
  const application = connectKafka(owner, broker.port);
  const settings = {
    ...registrySettings(registry.port),
    ...router.settings,
    ...broker.settings,
    ...kafkaSettings({ 'delivery.timeout.ms': 120_000 }),
  };

  return {
    ...application,
    router,
    internalTopicOf: async (adapter) =>
      `hono.command_internal.${(await adapter.logged({ msg: 'listening' })).instanceId}`,
    adapter: (t, more, options) => startAdapter(t, { ...settings, ...more }, options),
    /** Takes the arguments of the fake registry's `addTenant`. */
    tenant(t, ...definition) {
      const tenant = registry.addTenant(...definition);
      return Object.assign(tenant, {
        connect: (adapter, deviceId, options) => connectDevice(t, adapter.ports.mqtt, tenant.id, deviceId, options),
        /** Publishes telemetry that must fail, and resolves to the reason and detail that the adapter logs. */
        async refusal(adapter, deviceId, payload = 'x') {
          const { client, closed } = await this.connect(adapter, deviceId);
          const acknowledged = client.publishAsync('t', payload, { qos: 1 }).then(() => 'acknowledged');
          t.not(await Promise.race([acknowledged, closed]), 'acknowledged');
          const { reason, detail } = await adapter.logged({ msg: 'connection closed', tenantId: tenant.id, deviceId });
          return `${reason}: ${detail}`;
        },
        /** Writes commands as an application does. Each is `[deviceId, value, headers]`. */
        command: (...commands) =>
          application.write(
            `hono.command.${tenant.id}`,
            ...commands.map(([key, value, more]) => ({
              key,
              value,
              headers: { device_id: key, subject: 'set', ...more },
            })),
          ),
      });
    },
  };
}
