import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePorts } from '../../interop/peers/broker-process.ts';
import { debianPackages } from '../../interop/peers/install.ts';
import { startProgram } from '../../interop/peers/program.ts';
import { registrySettings, startAdapter } from '../../support/adapter.ts';
import { newcomer } from '../../support/bundled-commands.ts';
import { blockOf } from '../../support/manual.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { NETWORKS } from '../networks/index.ts';
import { startDatabase } from './database.ts';
import { ManagementClient } from './management-client.ts';

const TOKEN = { MOORING_STATUS_TOKEN: 'the-same-for-the-whole-site' };
/** The ports of the manual's page, which free ones replace. */
const FRONT = { mqtt: 1883, http: 28080 };
const MACHINES = [
  { mqtt: 1884, health: 8088, amqp: 26671, http: 28081 },
  { mqtt: 1885, health: 8089, amqp: 26672, http: 28082 },
];
/** The times that decide how soon an adapter moves to the other registry. */
const DEFAULT_FAILOVER = { CONNECT_TIMEOUT: undefined, RECONNECT_MAX_DELAY: undefined };

/** A process that can be started again on the same ports. `launch` resolves to `{signal(name), exited()}`. */
async function restartable(launch) {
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

/** The site of the manual, with its HAProxy configuration. No two processes share a data directory. */
export async function startSite(t, { ledger, synchronous, program }) {
  await debianPackages('haproxy');
  const database = await startDatabase(t, synchronous);
  const network = await NETWORKS.scripted.start(t, { ledger });
  const shown = [FRONT, ...MACHINES].flatMap(Object.values);
  const ports = Object.fromEntries((await freePorts(shown.length)).map((port, at) => [shown[at], port]));
  /** Of every adapter so far. */
  const logs = [];

  async function launchRegistry(at) {
    const { amqp, http } = MACHINES[at];
    const args = ['--amqp-port', `${ports[amqp]}`, '--http-port', `${ports[http]}`];
    const { child, exited } = await newcomer(t).serve('registry', args, {
      ...TOKEN,
      MOORING_DATABASE_URL: database.urlFor(at),
    });
    return { signal: (name) => child.kill(name), exited: () => exited };
  }

  async function launchAdapter(at) {
    const [{ mqtt, health, amqp }, other] = [MACHINES[at], MACHINES[1 - at]];
    const settings = {
      ...TOKEN,
      ...network.settings,
      ...registrySettings(ports[amqp], DEFAULT_FAILOVER),
      MOORING_REGISTRY_BACKUP_HOSTS: `127.0.0.1:${ports[other.amqp]}`,
      MOORING_PROXY_FROM: '127.0.0.1/32',
      HONO_MQTT_INSECURE_PORT: ports[mqtt],
      HONO_HEALTHCHECK_INSECUREPORT: ports[health],
    };
    const { child, log, stop } = await startAdapter(t, settings, { program });
    logs.push(log);
    return { signal: (name) => child.kill(name), exited: () => stop('SIGKILL') };
  }

  const path = join(scratchDirectory(t), 'haproxy.cfg');
  const configuration = blockOf('tasks/high-availability.md', 'haproxy');
  writeFileSync(
    path,
    configuration.replaceAll(/\b\d{4,5}\b/g, (port) => ports[port]),
  );
  function launchBalancer() {
    const { kill, exited } = startProgram(t, '/usr/sbin/haproxy', ['-db', '-f', path]);
    return { signal: kill, exited: () => exited };
  }

  const onEachMachine = (launch) => Promise.all(MACHINES.map((_, at) => restartable(() => launch(at))));
  return {
    database,
    registries: await onEachMachine(launchRegistry),
    adapters: await onEachMachine(launchAdapter),
    balancer: await restartable(launchBalancer),
    mqttPort: ports[FRONT.mqtt],
    api: new ManagementClient(ports[FRONT.http], TOKEN.MOORING_STATUS_TOKEN),
    logs,
  };
}
