import { MessageChannel } from 'node:worker_threads';
import test from 'ava';
import { createCommandActor } from '../../../../src/actors/command/actor.ts';
import { createDownstreamActor } from '../../../../src/actors/downstream/actor.ts';
import { startNetwork } from '../../../../src/bundled/network/network.ts';
import { loadSettings } from '../../../../src/config/load.ts';
import { failure } from '../../../../src/hono/failure.ts';
import { createLogger } from '../../../../src/observability/log.ts';
import { Metrics } from '../../../../src/observability/metrics.ts';
import { BatchChannel } from '../../../../src/runtime/batch-channel.ts';
import { createMeter } from '../../../../src/runtime/meter.ts';
import { createSharedCounters } from '../../../../src/runtime/shared-counters.ts';
import { fileScope, peerSettings, registrySettings } from '../../../support/adapter.ts';
import { ACCEPTED, connectApplication, RELEASED } from '../../../support/application.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';

const FOR_EVER = { expiresAt: Number.POSITIVE_INFINITY, defaults: {} };
const TENANT = { ...FOR_EVER, id: 'T', enabled: true, adapterEnabled: true, ext: {}, maxTtl: {}, networkType: 'amqp' };
const REGISTRY = {
  tenant: () => ({ ...TENANT, minimumMessageSize: 0, meter: createMeter() }),
  assertion: ({ deviceId, gatewayId }) =>
    gatewayId === undefined || gatewayId === 'gw'
      ? { ...FOR_EVER, registration: { via: deviceId === 'edge' ? ['gw'] : [], defaults: {} } }
      : failure('gateway-not-authorized', 'not in via'),
};
const subscription = (id, deviceId) => ({ id, tenantId: 'T', deviceId, gatewayId: undefined });

/** The command actor on this thread, with the bundled network behind it and the test as every other actor. */
async function startActor(t) {
  const scope = fileScope();
  t.teardown(scope.close);
  const network = await startNetwork({
    host: '127.0.0.1',
    port: 0,
    dataDirectory: scratchDirectory(scope),
    print: 'off',
  });
  scope.teardown(network.close);
  const given = {
    ...registrySettings(network.port),
    ...peerSettings('MESSAGING', network.port),
    HONO_MQTT_INSECURE_PORT: 0,
  };
  const env = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, String(value)]));
  const { settings } = loadSettings({ argv: [], env });
  const log = createLogger('test', { logLevel: 'silent' });
  const context = {
    settings,
    instanceId: 'one',
    log,
    metrics: new Metrics(),
    counters: createSharedCounters(1),
    setReady() {},
  };
  const downstream = createDownstreamActor(context);
  const actor = await createCommandActor({ ...context, id: { kind: 'command', index: 0 } });
  scope.teardown(() => actor.stop().then(downstream.stop));
  const batches = new MessageChannel();
  downstream.connect({ kind: 'command', index: 0 }, 'messages', batches.port1);
  actor.connect({ kind: 'downstream', index: 0 }, 'messages', batches.port2);

  function connect(kind, ours) {
    const { port1, port2 } = new MessageChannel();
    const channel = new BatchChannel('command');
    channel.open(port1, ours);
    actor.connect({ kind, index: 0 }, 'calls', port2);
    return { call: (method, ...args) => channel.call(method, ...args), crash: () => channel.close() };
  }

  function addShard(onSuperseded = () => {}, answer = () => undefined) {
    const delivered = [];
    return {
      delivered,
      ...connect('shard', {
        deliver: (command) => delivered.push(command) && answer(command),
        superseded: onSuperseded,
      }),
    };
  }

  await until(() => actor.status().peers.every(({ up }) => up));
  return {
    addShard,
    registry: connect('registry', REGISTRY),
    kafka: connect('kafka', {}),
    app: await connectApplication(scope, network, 'T'),
    waiting: () => context.metrics.gauge('mooring_commands_waiting').value,
    count: () => context.metrics.gauge('mooring_command_subscriptions').value,
    attached: () =>
      actor
        .status()
        .links.filter((link) => link.attached)
        .map(({ address }) => address),
  };
}

test("a crashed shard's subscriptions end with ttd 0, and its successor may reuse their ids", async (t) => {
  const { addShard, app, count } = await startActor(t);
  const crashed = addShard();
  for (const [id, deviceId] of ['a', 'b'].entries()) await crashed.call('subscribe', subscription(id, deviceId));
  crashed.crash();
  const successor = addShard();
  await successor.call('subscribe', subscription(0, 'c'));
  for (const deviceId of ['a', 'b']) t.deepEqual(await app.announced(deviceId, 2), [-1, 0]);
  t.deepEqual([await app.command('a'), await app.command('c')], [RELEASED, ACCEPTED]);
  t.is(count(), 1);
});

test('a restored subscription gets commands unannounced, and a silent end is not announced either', async (t) => {
  const { addShard, app, attached } = await startActor(t);
  const shard = addShard();
  await shard.call('restore', [subscription(1, 'a'), subscription(2, 'b')]);
  await until(() => attached().length === 3);
  t.deepEqual(await app.commandTo('control/T/a', 'a'), ACCEPTED);
  await shard.call('unsubscribe', 1, 'silenced');
  await shard.call('unsubscribe', 2, 'ended');
  t.deepEqual([await app.announced('b'), app.ttds('a')], [[0], []]);
});

test('a repeated SUBSCRIBE that crosses the news of its defeat does not win the id back', async (t) => {
  const { addShard, app, count } = await startActor(t);
  const repeated = Promise.withResolvers();
  const older = addShard(() => repeated.resolve(older.call('subscribe', subscription(1, 'a'))));
  const newer = addShard();
  await older.call('subscribe', subscription(1, 'a'));
  await newer.call('subscribe', subscription(1, 'a'));
  await repeated.promise;
  t.deepEqual(await app.command('a'), ACCEPTED);
  t.deepEqual([older.delivered.length, newer.delivered.length, count()], [0, 1, 1]);
});

test('a control link goes with its last subscription, and the command link when the tenant is idle', async (t) => {
  const { addShard, registry, attached } = await startActor(t);
  const shard = addShard();
  await shard.call('subscribe', subscription(1, 'gw'));
  await shard.call('subscribe', { ...subscription(2, 'edge'), gatewayId: 'gw' });
  await shard.call('unsubscribe', 1, 'silenced');
  await registry.call('tenantIdle', 'T');
  t.deepEqual(attached(), ['command/T', 'control/T/gw']);
  await shard.call('unsubscribe', 2, 'ended');
  await until(() => attached().join() === 'command/T');
  await registry.call('tenantIdle', 'T');
  t.deepEqual(attached(), []);
});

test('a command from Kafka reaches the gateway that the router names', async (t) => {
  const { addShard, kafka } = await startActor(t);
  const shard = addShard();
  for (const [id, deviceId] of ['gw', 'other'].entries()) await shard.call('subscribe', subscription(id, deviceId));
  const command = { tenantId: 'T', deviceId: 'edge', name: 'set', correlationId: 'abc', payload: Uint8Array.of(1) };
  t.is(await kafka.call('deliverRouted', { ...command, via: 'gw' }), undefined);
  t.like(await kafka.call('deliverRouted', command), { reason: 'not-subscribed' });
  t.is(shard.delivered.length, 1);
  t.like(shard.delivered[0], { subscriptionId: 0, deviceId: 'edge', requestId: '203abc', payload: '\x01' });
});

const ROUTED = { tenantId: 'T', deviceId: 'a', name: 'set', correlationId: 'abc', payload: Uint8Array.of(1) };

test('a command from Kafka waits for its device if it has a ttl, and no longer than that', async (t) => {
  const { addShard, kafka, waiting } = await startActor(t);
  const shard = addShard();
  const send = (name, more) => kafka.call('deliverRouted', { ...ROUTED, name, ...more });
  const kept = send('kept', { ttlMs: 60_000 });
  t.like(await send('plain'), { reason: 'not-subscribed' });
  t.like(await send('brief', { ttlMs: 300 }), { reason: 'command-expired' });
  t.is(waiting(), 1);
  await shard.call('subscribe', subscription(1, 'a'));
  t.is(await kept, undefined);
  t.like(await send('stale', { ttlMs: 1000, creationTime: Date.now() - 2000 }), { reason: 'command-expired' });
  t.deepEqual([shard.delivered.map(({ name }) => name), waiting()], [['kept'], 0]);
});

test("one tenant's commands in doubt are bounded in bytes, and leave room for another's", async (t) => {
  const { addShard, kafka } = await startActor(t);
  const shard = addShard(undefined, ({ name }) => (name === 'slow' ? new Promise(() => {}) : undefined));
  await shard.call('subscribe', subscription(1, 'a'));
  await shard.call('subscribe', { ...subscription(2, 'a'), tenantId: 'U' });
  const payload = new Uint8Array(2 ** 20);
  const outcomes = Array.from({ length: 100 }, (_, index) =>
    kafka.call('deliverRouted', { ...ROUTED, name: 'slow', correlationId: `${index}`, payload }),
  );
  t.like(await outcomes.at(-1), { reason: 'too-many-commands' });
  t.is(await kafka.call('deliverRouted', { ...ROUTED, tenantId: 'U', payload }), undefined);
  t.is(shard.delivered.length, 64 + 32 + 1);
});
