import { MessageChannel } from 'node:worker_threads';
import { createRegistryActor } from '../../src/actors/registry/actor.ts';
import { loadSettings } from '../../src/config/load.ts';
import { createLogger } from '../../src/observability/log.ts';
import { Metrics } from '../../src/observability/metrics.ts';
import { BatchChannel } from '../../src/runtime/batch-channel.ts';
import { createSharedCounters } from '../../src/runtime/shared-counters.ts';
import { peerSettings, registrySettings } from './adapter.ts';
import { PASSWORD } from './device.ts';
import { startFakeRegistry } from './fake-registry.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { until } from './until.ts';

/** The registry actor on this thread, with a fake registry behind it and the test as its shards. */
export async function startRegistryActor(t, more = {}) {
  const registry = await startFakeRegistry(t);
  const all = {
    ...registrySettings(registry.port),
    ...peerSettings('MESSAGING', registry.port),
    HONO_MQTT_INSECURE_PORT: 0,
    MOORING_DATA_DIR: scratchDirectory(t),
    MOORING_LOG_LEVEL: 'silent',
    ...more,
  };
  const env = Object.fromEntries(Object.entries(all).map(([name, value]) => [name, String(value)]));
  const { settings } = loadSettings({ argv: [], env });
  const metrics = new Metrics();
  const state = { ready: false };
  const setReady = (ready) => Object.assign(state, { ready });
  const actor = createRegistryActor({
    id: { kind: 'registry', index: 0 },
    settings,
    metrics,
    counters: createSharedCounters(1),
    setReady,
    log: createLogger('registry', settings.runtime),
  });
  t.teardown(() => actor.stop());
  await until(() => state.ready);

  function addShard() {
    const { port1, port2 } = new MessageChannel();
    const channel = new BatchChannel('registry');
    const heard = { changed: [], tenantIdle: [], dismiss: [] };
    const listeners = Object.entries(heard).map(([name, list]) => [name, (value) => list.push(value)]);
    channel.open(port1, { changesMissed() {}, countsLost() {}, routingChanged() {}, ...Object.fromEntries(listeners) });
    actor.connect({ kind: 'shard', index: 0 }, 'calls', port2);
    const call = (method, ...args) => channel.call(method, ...args);
    let connections = 0;
    const admit = (username, fields) =>
      call('admit', {
        connectionId: ++connections,
        clientId: 'c',
        username,
        password: PASSWORD,
        certificates: [],
        ...fields,
      });
    return { heard, call, admit, crash: () => channel.close() };
  }

  return {
    registry,
    actor,
    metrics,
    state,
    addShard,
    shard: addShard(),
    asked: (api) => registry.requests.filter((request) => request.api === api).length,
    connections: () => actor.status().tenants[0]?.connections.used,
  };
}

/** Holds back the tenant's replies of one API, as they were when asked for, until `release`. */
export function holdReplies(tenant, api) {
  const { promise, resolve } = Promise.withResolvers();
  tenant.intercept = (request) => (request.api === api ? promise : undefined);
  return { release: () => resolve() };
}
