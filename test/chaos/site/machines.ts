import { registrySettings, startAdapter } from '../../support/adapter.ts';
import { newcomer } from '../../support/bundled-commands.ts';

export const TOKEN = 'the-same-for-the-whole-site';
/** The times that decide how soon an adapter moves to the other registry. */
const DEFAULT_FAILOVER = { CONNECT_TIMEOUT: undefined, RECONNECT_MAX_DELAY: undefined };

/** A process that can be started again on the same ports. `launch` resolves to `{signal(name), exited()}`. */
export async function restartable(launch) {
  let running = await launch();
  return {
    freeze: () => running.signal('SIGSTOP'),
    async kill() {
      running.signal('SIGKILL');
      await running.exited();
    },
    async start() {
      running = await launch();
    },
  };
}

/**
 * A registry and an adapter on each of two machines, whose `ports` are `{mqtt, health, amqp, http}`. `registry` may add
 * `flags` and `settings`, and `adapter` settings. No two processes share a data directory.
 */
export async function startMachines(t, { database, ports, registry = {}, adapter, program }) {
  /** Of every adapter so far. */
  const logs = [];
  /** Of every registry that has ended. */
  const registryOutputs = [];

  async function launchRegistry(at) {
    const args = ['--amqp-port', `${ports[at].amqp}`, '--http-port', `${ports[at].http}`, ...(registry.flags ?? [])];
    const { child, exited } = await newcomer(t).serve('registry', args, {
      ...registry.settings,
      MOORING_STATUS_TOKEN: TOKEN,
      MOORING_DATABASE_URL: database.urlFor(at),
    });
    const ended = exited.then(({ stdout, stderr }) => registryOutputs.push(`${stdout}\n${stderr}`));
    return { signal: (name) => child.kill(name), exited: () => ended };
  }

  async function launchAdapter(at) {
    const settings = {
      ...adapter,
      ...registrySettings(ports[at].amqp, DEFAULT_FAILOVER),
      MOORING_STATUS_TOKEN: TOKEN,
      MOORING_REGISTRY_BACKUP_HOSTS: `127.0.0.1:${ports[1 - at].amqp}`,
      HONO_MQTT_INSECURE_PORT: ports[at].mqtt,
      HONO_HEALTHCHECK_INSECUREPORT: ports[at].health,
    };
    const { child, log, stop } = await startAdapter(t, settings, { program });
    logs.push(log);
    return { signal: (name) => child.kill(name), exited: () => stop('SIGKILL') };
  }

  const onEachMachine = (launch) => Promise.all(ports.map((_, at) => restartable(() => launch(at))));
  const registries = await onEachMachine(launchRegistry);
  return { registries, adapters: await onEachMachine(launchAdapter), logs, registryOutputs };
}
