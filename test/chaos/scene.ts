import { on } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { registrySettings, startAdapter } from '../support/adapter.ts';
import { startFakeRegistry } from '../support/fake-registry.ts';
import { Device } from './device.ts';
import { Ledger } from './ledger.ts';
import { NETWORKS } from './networks/index.ts';

const TENANTS = 4;
/** Every so many devices take this long to acknowledge a command, as on a cellular line. */
const [SLOW_EVERY, SLOW_ACK_MS] = [7, 3000];
const NODE = [process.execPath, '--import', join(import.meta.dirname, 'actor-killer.ts')];

/** What is logged if an actor is killed again while it restarts. */
const KILLED_AT_START = /^(\S+) did not start: the \1 actor has stopped$/;

/** An actor that was killed leaves no other error, so one that does has crashed by itself. */
export const isInternalError = ({ err, reason }) =>
  (err !== undefined && !KILLED_AT_START.test(err.message)) || reason === 'internal-error';

/** Devices, an adapter with two shards and two links, a registry and a network. `logPath` gets the adapter's log. */
export async function startScene(t, { deviceCount, network: kind, program, logPath, ...options }) {
  const { start, timeouts, promises, hasDefaults } = NETWORKS[kind];
  const ledger = new Ledger(promises);
  const registry = await startFakeRegistry(t);
  const tenants = Array.from({ length: TENANTS }, () => registry.addTenant({}));
  // Tenants share device ids, so that a mix-up of tenants would show. Every fifth device is a gateway.
  const devices = Array.from({ length: Math.max(deviceCount, TENANTS) }, (_, index) => {
    const [tenant, number] = [tenants[index % TENANTS], Math.floor(index / TENANTS)];
    const [id, childId] = [`d${number}`, number % 5 === 0 ? `child${number}` : undefined];
    Object.assign(tenant.devices, { [id]: {} }, childId && { [childId]: { via: [id] } });
    const ackDelayMs = hasDefaults && index % SLOW_EVERY === 0 ? SLOW_ACK_MS : 0;
    return new Device({ tenantId: tenant.id, id, childId, ackDelayMs }, ledger);
  });
  const network = await start(t, { ledger, tenants, timeouts, registryPort: registry.port, ...options });
  const peers = { ...network.settings, ...registrySettings(registry.port, timeouts) };
  const settings = {
    ...peers,
    MOORING_LINKS: 2,
    MOORING_SINGLE_THREAD: false,
    HONO_MQTT_COMMAND_ACK_TIMEOUT: hasDefaults ? undefined : timeouts.SEND_MESSAGE_TIMEOUT,
  };
  const logs = [];

  const scene = {
    devices,
    registry,
    network,
    ledger,
    timeouts,
    hasDefaults,
    async startAdapter() {
      scene.adapter = await startAdapter(t, settings, { awaitReady: false, node: NODE, ipc: true, program });
      logs.push(scene.adapter.log);
      if (logPath) scene.adapter.child.stdout.on('data', (bytes) => appendFileSync(logPath, bytes));
    },
    /** Resolves to false if the actor is not running. */
    async killActor(name) {
      scene.adapter.child.send(name);
      // The adapter uses the channel too, to say that it is ready.
      for await (const [{ killed }] of on(scene.adapter.child, 'message')) if (killed !== undefined) return killed;
    },
    faultsInLogs: () => logs.flat().filter(isInternalError),
  };
  await scene.startAdapter();
  return scene;
}
