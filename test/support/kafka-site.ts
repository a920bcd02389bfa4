// Adapters in the hono2 profile on a Kafka broker, with a scripted registry and Command Router.
import { peerSettings, registrySettings, startAdapter } from './adapter.ts';
import { connectDevice } from './device.ts';
import { startFakeRegistry } from './fake-registry.ts';
import { connectKafka } from './kafka-application.ts';
import { listenRhea, readRequest, sendReply } from './rhea-server.ts';

/** Kafka's dotted properties as settings. */
export function kafkaSettings(properties, group = 'commonClientConfig') {
  const nameOf = (property) => `HONO_KAFKA_${group}__${property}__`.replaceAll('.', '_').toUpperCase();
  return Object.fromEntries(Object.entries(properties).map(([property, value]) => [nameOf(property), value]));
}

export async function startKafkaSite(owner, broker) {
  const [registry, router] = await Promise.all([startFakeRegistry(owner), listenRhea(owner)]);
  const application = connectKafka(owner, broker.port);
  const instances = new Map();
  router.container.on('message', (context) => {
    const { tenantId, subject, properties } = readRequest(context);
    if (subject === 'register-command-consumer') instances.set(tenantId, properties.adapter_instance_id);
    sendReply(context, { status: 204 });
  });
  const settings = {
    ...registrySettings(registry.port),
    ...peerSettings('COMMANDROUTER', router.port),
    ...broker.settings,
    ...kafkaSettings({ 'delivery.timeout.ms': 120_000 }),
  };

  return {
    ...application,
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
        /** The internal topic of the adapter that last registered one of the tenant's devices. */
        commandTopic: () => `hono.command_internal.${instances.get(tenant.id)}`,
      });
    },
  };
}
