import { startLookupServer } from '../../../src/bundled/registry/lookup-server.ts';
import { peerSettings } from '../../support/adapter.ts';
import { scratchStore } from '../../support/bundled-registry.ts';
import { startProxy } from '../../support/tcp-proxy.ts';
import { Broker } from '../broker.ts';

/** Our own broker, behind a proxy. Like a router, it passes on the adapter's outcome of a command. */
export async function startScriptedNetwork(t, { ledger, tenants, timeouts, profile = 'hono1' }) {
  const usesEntries = profile === 'hono1.2';
  const broker = await Broker.start(t, ledger);
  const proxy = await startProxy(broker.server.port);
  t.teardown(proxy.stop);
  return {
    broker,
    proxies: [proxy],
    settings: {
      ...peerSettings('MESSAGING', proxy.port, timeouts),
      MOORING_PROFILE: profile,
      ...(usesEntries && (await startDeviceConnectionService(t, timeouts))),
    },
    stop: broker.server.stop,
    start: broker.server.start,
    isServed: () => broker.consumers('command/').length >= tenants.length,
    sendCommand: (device, command) => broker.sendCommand(device, command),
    counts: () => [
      ...(usesEntries ? [] : [broker.consumers('control/').length]),
      [...broker.ttds.values()].filter((ttd) => ttd !== 0).length,
    ],
  };
}

/** Resolves to the adapter's settings for it. */
async function startDeviceConnectionService(t, timeouts) {
  const runtime = { dataDirectory: (await scratchStore(t)).dataDirectory, logLevel: 'silent' };
  const server = await startLookupServer({ host: '127.0.0.1', port: 0, runtime });
  t.teardown(server.close);
  return peerSettings('DEVICECONNECTION', server.port, timeouts);
}
