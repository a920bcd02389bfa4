import { fileScope, peerSettings, registrySettings, startAdapter } from './adapter.ts';
import { connectRaw } from './device.ts';
import { startFakeNetwork } from './fake-network.ts';
import { startFakeRegistry } from './fake-registry.ts';
import { until } from './until.ts';

export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** `connectRaw`, and the exchanges that most tests need. The last argument has `version`, `port`, and the options of `openSocket`. */
async function openDevice(t, ports, { version, port, ...transport } = {}) {
  const raw = await connectRaw(t, port ?? ports[transport.scheme ?? 'mqtt'], version, transport);
  let lastId = 0;
  /** A PUBLISH at QoS 1, with the next packet id. */
  function packet(topic, payload = 'x', fields = {}) {
    lastId = (lastId % 0xffff) + 1;
    return { cmd: 'publish', topic, payload, qos: 1, messageId: lastId, ...fields };
  }
  /** Resolves to the kind of the packet that follows, or to `closed`. */
  async function ask(...packets) {
    raw.send(...packets);
    return (await raw.next()).cmd;
  }
  return { ...raw, packet, ask, publish: (...what) => ask(packet(...what)), ping: () => ask({ cmd: 'pingreq' }) };
}

/** An adapter between a fake registry and a fake network. `settings` may be a function of the two. */
export async function startFakeSite(t, settings = {}, options = {}) {
  const [registry, network] = [await startFakeRegistry(t), await startFakeNetwork(t)];
  const peers = { ...registrySettings(registry.port), ...peerSettings('MESSAGING', network.port) };
  const own = typeof settings === 'function' ? await settings({ registry, network }) : settings;
  const adapter = await startAdapter(t, { ...peers, MOORING_SINGLE_THREAD: false, ...own }, options);
  const open = (owner, how) => openDevice(owner, adapter.ports, how);
  const closes = (reason) => adapter.metric('mooring_closes_total', { reason });

  return {
    registry,
    network,
    adapter,
    open,
    closes,

    /** A new tenant, with the application's view of its `telemetry` and `event`. `connect` logs a device in. */
    tenant(record = {}, devices = { d: {} }) {
      const tenant = registry.addTenant(devices, record);
      async function connect(owner, deviceId = 'd', fields = {}, how = {}) {
        const device = await open(owner, how);
        const { reasonCode, returnCode = reasonCode } = await device.logIn(tenant.id, deviceId, fields);
        if (returnCode !== 0) throw new Error(`the CONNECT was answered with ${returnCode}`);
        return device;
      }
      const [telemetry, event] = [network.at(`telemetry/${tenant.id}`), network.at(`event/${tenant.id}`)];
      const requests = (api) => registry.requests.filter((one) => one.tenantId === tenant.id && one.api === api);
      return Object.assign(tenant, { connect, telemetry, event, requests });
    },

    /** Checks that `act` ends one connection, with this reason in the metrics and the log. For serial tests. */
    async endsWith(owner, reason, act) {
      const before = await closes(reason);
      await act();
      const added = await until(async () => (await closes(reason)) - before, 10_000).catch(() => 0);
      owner.is(added, 1, `not ${reason}: ${JSON.stringify(adapter.log.slice(-2))}`);
      await adapter.logged({ reason });
    },
  };
}

/** One site for all tests of a file, which stay apart by each using a tenant of its own. */
export function sharedFakeSite(test, settings) {
  const [site, scope] = [{}, fileScope()];
  test.before(async () => Object.assign(site, await startFakeSite(scope, settings)));
  test.after.always(scope.close);
  return site;
}

export const texts = (messages) => messages.map(({ body }) => body.content.toString());
