// Each kind of application has a tenant, which is named after it.
import { setTimeout as sleep } from 'node:timers/promises';
import { startKafkaCluster } from '../../interop/peers/kafka.ts';
import { kafkaSettings } from '../../support/kafka-site.ts';
import { replyAddressOf } from '../amqp-messages.ts';
import { KafkaClient } from '../networks/kafka-client.ts';
import { commandSender } from '../networks/kafka-commands.ts';
import { startRabbitMqNetwork } from '../networks/rabbitmq.ts';
import { startScriptedNetwork } from '../networks/scripted.ts';

export const SOURCES = ['http', 'rabbitmq', 'kafka'];
/** Below the registry's limit, of which a sender on Kafka would learn too late. */
const MAX_BACKLOG = 30;
const PARTITIONS = [0, 1, 2];

/**
 * Resolves to the `settings` for adapters and registries, `send(api, source, deviceIds, random)`, which sends to some
 * of these devices and resolves to their number, and `readBack()`.
 */
export async function startApplications(t, sources, ledger) {
  /** In the terms of the networks' own applications. No broker is killed, so each accepts every command. */
  const entries = {
    commandSent: ({ tenantId }, { deviceId }) => ledger.add(tenantId, [deviceId], { source: tenantId }),
    commandSettled: (number, outcome) => outcome === 'accepted' || ledger.violated('a broker refused', `${number}`),
    responseStored: (response) => ledger.responseStored(response),
  };
  const startAmqp = sources.includes('rabbitmq') ? startRabbitMqNetwork : startScriptedNetwork;
  const [rabbitmq, kafka] = await Promise.all([
    startAmqp(t, { ledger: entries, tenants: sources.map((id) => ({ id })) }),
    sources.includes('kafka') ? startKafka(t, entries) : undefined,
  ]);
  const networks = { rabbitmq, kafka };
  return {
    settings: { ...rabbitmq.settings, ...kafka?.settings },
    async send(api, source, deviceIds, random) {
      const chosen = random.shuffled(deviceIds).slice(0, random.between(1, deviceIds.length));
      if (source === 'http') await post(api, ledger, chosen, random);
      for (const deviceId of source === 'http' ? [] : chosen) {
        if (ledger.backlog(source, deviceId) >= MAX_BACKLOG) continue;
        networks[source].sendCommand({ tenantId: source }, { deviceId, replyTo: replyAddressOf(source) });
      }
      return chosen.length;
    },
    readBack: () => Promise.all(sources.map((source) => networks[source]?.readBack())),
  };
}

/** Through outages and full queues it repeats the request, under one key. */
async function post(api, ledger, devices, random) {
  const ttl = random.chance(0.2) ? random.below(4) : 3600;
  const [atMostOnce, oneWay] = [random.chance(0.3), random.chance(0.3)];
  const number = ledger.add('http', devices, {
    source: 'http',
    atMostOnce: atMostOnce || ttl === 0,
    mayExpire: ttl < 3600,
  });
  const body = {
    devices,
    name: `count-${number}`,
    payload: `${number}`,
    ttl,
    'at-most-once': atMostOnce,
    'one-way': oneWay,
  };
  const request = () => api.insist('POST', 'commands/http', body, 429, { 'idempotency-key': `${number}` });
  let reply = await request();
  for (const deadline = Date.now() + 120_000; reply.status === 429; reply = await sleep(500).then(request)) {
    if (Date.now() > deadline) throw new Error(reply.body);
  }
  const view = JSON.parse(reply.body);
  ledger.reported(view);
  if (!random.chance(0.15)) return;
  await sleep(random.pick([0, random.below(300)]));
  ledger.cancelling(number);
  ledger.reported(JSON.parse((await api.insist('DELETE', `commands/http/${view.id}`)).body));
}

async function startKafka(t, entries) {
  const { nodes, settings, stop } = await startKafkaCluster(1);
  t.teardown(stop);
  const client = new KafkaClient(nodes);
  t.teardown(() => client.close());
  await client.create(['command', 'command_response', 'event'].map((endpoint) => `hono.${endpoint}.kafka`));
  function enter({ value: payload, headers }) {
    const { tenant_id: tenantId, device_id: deviceId, 'correlation-id': correlationId, status } = headers;
    if (status === '200') entries.responseStored({ tenantId, deviceId, correlationId, payload });
  }
  return {
    // A killed registry keeps its partitions for this long.
    settings: { ...settings, ...kafkaSettings({ 'session.timeout.ms': 6000 }, 'command.consumerConfig') },
    sendCommand: commandSender(client, entries, { 'mooring-store': 'true' }),
    async readBack() {
      for (const partition of PARTITIONS) await client.read('hono.command_response.kafka', partition, 0n, enter);
    },
  };
}
