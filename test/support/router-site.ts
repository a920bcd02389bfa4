// Registries that route commands, on one store and one network. Each test has a tenant of its own.
import { startNetwork } from '../../src/bundled/network/network.ts';
import { digestPassword } from '../../src/bundled/registry/passwords.ts';
import { fileScope, peerSettings, registrySettings, startAdapter } from './adapter.ts';
import { connectApplication } from './application.ts';
import { managementClient, scratchStore } from './bundled-registry.ts';
import { PASSWORD } from './device.ts';
import { editDevice } from './edit-device.ts';
import { runMooring } from './run-mooring.ts';
import { until } from './until.ts';

/** `broker` replaces the bundled network: `{port, login, addressOf(address), settings}`. With `isKafka` there is no AMQP network. */
export async function startRouterSite(broker, { isKafka = false } = {}) {
  const owner = fileScope();
  const { store, dataDirectory, flags } = await scratchStore(owner);
  const network = broker ?? (await startNetwork({ host: '127.0.0.1', port: 0, dataDirectory, print: 'off' }));
  owner.teardown(() => network.close?.());
  const networkSettings = { ...(!isKafka && peerSettings('MESSAGING', network.port)), ...broker?.settings };
  const password = digestPassword(PASSWORD, 'sha-256');
  let tenants = 0;

  /** A process of its own. With `like`, it has the ports that this earlier one had. */
  async function registry(t = owner, { commands = true, like, env } = {}) {
    const ports = ['--amqp-port', `${like?.ports.amqp ?? 0}`, '--http-port', `${like?.ports.http ?? 0}`];
    const args = ['registry', '--json', ...flags, ...ports, ...(commands ? ['--commands'] : [])];
    const run = runMooring(t, args, { ...networkSettings, MOORING_TRUST_LOOPBACK: true, ...env });
    const ready = await until(() => /^.*"registry ready".*$/m.exec(run.output.stdout), 60_000);
    const { ports: opened } = JSON.parse(ready[0]);
    async function stop(signal = 'SIGTERM') {
      run.child.kill(signal);
      return run.ended;
    }
    return { ports: opened, http: managementClient(opened.http), output: run.output, stop };
  }

  return {
    ...owner,
    network,
    store,
    storeFlags: flags,
    registry,
    adapter: ({ ports }, more, t = owner, options = undefined) =>
      startAdapter(t, { ...networkSettings, ...registrySettings(ports.amqp), ...more }, options),

    /** `devices` gives each device's record. Resolves to the tenant's application. */
    async tenant(t, devices, record = {}, id = `T${++tenants}`) {
      await store.tenants.put(id, record);
      for (const [deviceId, fields] of Object.entries(devices)) {
        await store.devices.put(id, deviceId, fields);
        await editDevice(store, id, deviceId, { password });
      }
      return { ...(!isKafka && (await connectApplication(t, network, id))), id };
    },
  };
}

/** A tenant's commands, through one registry's HTTP API. */
export function commandApi({ http }, tenantId) {
  const path = `/v1/commands/${tenantId}`;
  const get = async (id, query = '') => (await http('GET', `${path}/${id}${query}`)).body;
  const post = (devices, fields, query = '', headers = {}) =>
    http('POST', path + query, { devices: [devices].flat(), name: 'set', payload: 'on', ...fields }, headers);
  return {
    get,
    post,
    /** Resolves to its id. */
    async send(devices, fields) {
      const { status, body } = await post(devices, fields);
      if (status !== 202) throw new Error(`${status}: ${body.error}`);
      return body.id;
    },
    cancel: (id) => http('DELETE', `${path}/${id}`),
    list: (query = '') => http('GET', path + query),
    /** Resolves to its first device once that has these fields. */
    reaches: (id, fields) =>
      until(async () => {
        const [first] = (await get(id)).devices;
        return Object.entries(fields).every(([name, value]) => first[name] === value) && first;
      }),
  };
}
