import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePorts } from '../../interop/peers/broker-process.ts';
import { debianPackages } from '../../interop/peers/install.ts';
import { startProgram } from '../../interop/peers/program.ts';
import { blockOf } from '../../support/manual.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { NETWORKS } from '../networks/index.ts';
import { startDatabase } from './database.ts';
import { restartable, startMachines, TOKEN } from './machines.ts';
import { ManagementClient } from './management-client.ts';

/** The ports of the manual's page, which free ones replace. */
const FRONT = { mqtt: 1883, http: 28080 };
const MACHINES = [
  { mqtt: 1884, health: 8088, amqp: 26671, http: 28081 },
  { mqtt: 1885, health: 8089, amqp: 26672, http: 28082 },
];

/** The site of the manual, with its HAProxy configuration. */
export async function startSite(t, { ledger, synchronous, program }) {
  await debianPackages('haproxy');
  const database = await startDatabase(t, synchronous);
  const network = await NETWORKS.scripted.start(t, { ledger });
  const shown = [FRONT, ...MACHINES].flatMap(Object.values);
  const ports = Object.fromEntries((await freePorts(shown.length)).map((port, at) => [shown[at], port]));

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

  const machines = await startMachines(t, {
    database,
    ports: MACHINES.map((machine) =>
      Object.fromEntries(Object.entries(machine).map(([name, port]) => [name, ports[port]])),
    ),
    adapter: { ...network.settings, MOORING_PROXY_FROM: '127.0.0.1/32' },
    program,
  });
  return {
    ...machines,
    database,
    balancer: await restartable(launchBalancer),
    mqttPort: ports[FRONT.mqtt],
    api: new ManagementClient(() => ports[FRONT.http], TOKEN),
  };
}
