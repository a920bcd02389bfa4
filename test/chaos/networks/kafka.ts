import { setTimeout as sleep } from 'node:timers/promises';
import { START_TIMEOUT_MS } from '../../interop/peers/broker-process.ts';
import { startCommandRouter } from '../../interop/peers/command-router.ts';
import { startKafkaCluster } from '../../interop/peers/kafka.ts';
import { peerSettings } from '../../support/adapter.ts';
import { until } from '../../support/until.ts';
import { KafkaClient } from './kafka-client.ts';
import { commandSender } from './kafka-commands.ts';

const PARTITIONS = [0, 1, 2];
const POLL_MS = 500;
const FAILURE = 'application/vnd.eclipse-hono-delivery-failure-notification+json';
/** Leaders move back to a restarted broker in seconds, not minutes, so that every broker leads when the next fault comes. */
const PROPERTIES = { 'num.partitions': PARTITIONS.length, 'leader.imbalance.check.interval.seconds': 10 };

/** Apache Kafka with `size` nodes, and Hono's Command Router. `brokerProperties` adds to the nodes' own. */
export async function startKafkaNetwork(t, size, { ledger, tenants, timeouts, registryPort, brokerProperties }) {
  const { nodes, settings, controller, stop } = await startKafkaCluster(size, {
    ...PROPERTIES,
    'offsets.topic.replication.factor': size,
    ...brokerProperties,
  });
  t.teardown(stop);
  const [client, watcher] = [new KafkaClient(nodes), new KafkaClient(nodes)];
  for (const one of [client, watcher]) t.teardown(() => one.close());
  const addressesOf = (...endpoints) => endpoints.flatMap((endpoint) => tenants.map(({ id }) => `${endpoint}/${id}`));
  const addresses = addressesOf('telemetry', 'event', 'command_response');
  await client.create([...addresses, ...addressesOf('command')].map(topicOf));
  const router = await startCommandRouter(t, {
    registryPort,
    kafkaServers: nodes.map(({ port }) => `127.0.0.1:${port}`).join(),
  });

  /** Waits until every partition is as `condition` wants, in the eyes of `node`. */
  function everyPartition(node, condition) {
    return until(async () => {
      await sleep(POLL_MS);
      const partitions = await watcher.partitions(null, node).catch(() => []);
      return partitions.length > 0 && partitions.every(condition);
    }, START_TIMEOUT_MS);
  }
  const inSync = (node) => everyPartition(node, ({ isrNodes }) => isrNodes.length === size);

  /** A failure ends a command, which the run waits for. All else is read after the run, when Kafka can no longer drop it. */
  async function followFailures(address, partition) {
    function take({ headers }) {
      const from = { tenantId: headers.tenant_id, deviceId: headers.device_id };
      if (headers['content-type'] === FAILURE) ledger.commandFailed(Number(headers['correlation-id']), from);
    }
    for (let offset = 0n; ; await sleep(2 * POLL_MS))
      offset = await watcher.read(topicOf(address), partition, offset, take);
  }
  for (const address of addressesOf('command_response')) for (const at of PARTITIONS) void followFailures(address, at);

  function enter(address, { key, value: payload, headers }) {
    const { tenant_id: tenantId, device_id: deviceId, 'correlation-id': correlationId, status } = headers;
    if (key !== deviceId) ledger.violated('under another identity', `"${payload}" from ${deviceId} has the key ${key}`);
    // The router's notice of a subscription.
    if (headers.ttd !== undefined) return;
    if (!address.startsWith('command_response/')) ledger.stored(address, deviceId, payload);
    else if (headers['content-type'] !== FAILURE) {
      ledger.responseStored({ address, tenantId, deviceId, correlationId, status: Number(status), payload });
    }
  }

  function leaderOf(topic, partition) {
    return until(async () => {
      const leaderId = (await watcher.partitions([topic]).catch(() => []))[partition]?.leaderId;
      return nodes.find(({ id }) => id === leaderId);
    }, START_TIMEOUT_MS);
  }

  return {
    nodes,
    inSync,
    controller: () => until(controller),
    messageLeader: (random) =>
      leaderOf(topicOf(random.pick(addressesOf('telemetry', 'event'))), random.pick(PARTITIONS)),
    commandLeader: () => leaderOf(`hono.command_internal.${router.instanceOf(tenants[0].id, 'd0')}`, 0),
    /** Resolves when other nodes lead all that `node` led. */
    replaced: (node) => everyPartition(nodes[node.id % size], ({ leaderId }) => leaderId >= 0 && leaderId !== node.id),
    settings: { ...settings, ...peerSettings('COMMANDROUTER', router.port, timeouts) },
    stop: () => Promise.all(nodes.map((node) => node.kill())),
    async start() {
      await Promise.all(nodes.map((node) => node.start()));
      await Promise.all(nodes.map(inSync));
    },
    isServed: () => true,
    sendCommand: commandSender(client, ledger),
    counts: () => [],
    async readBack() {
      for (const address of addresses) {
        for (const at of PARTITIONS) await client.read(topicOf(address), at, 0n, (record) => enter(address, record));
      }
    },
  };
}

function topicOf(address) {
  return `hono.${address.replace('/', '.')}`;
}
