import { join } from 'node:path';
import { MqttClient } from '../load/mqtt-client.ts';
import { honoAdapterCommand, installHonoAdapter } from '../peers.ts';
import { run, startProgram } from '../program.ts';
import { deviceAt } from '../workloads.ts';
import { withRegistry } from './registry.ts';
import type { Contender } from './server.ts';

export const HONO: Contender = {
  name: 'hono',
  product: 'hono',
  firstWarmUpSeconds: 30,
  timing: { warmUpSeconds: 15 },
  async install() {
    const { version } = await installHonoAdapter();
    const { stdout } = await run('java', ['--version']);
    return `Hono ${version} on Java ${/\d\S*/.exec(stdout)?.[0]}`;
  },
  // It takes its commands from the network, on a link for each device, so its registry routes none.
  start: (rig, workload) =>
    withRegistry(rig, workload, [], async (registryPort) => {
      const directory = rig.directory();
      const { command, port } = await honoAdapterCommand({ networkPort: rig.networkPort, registryPort, directory });
      const ready = async (): Promise<void> => (await MqttClient.connect({ port }, 'probe', deviceAt(0))).close();
      return { program: await startProgram(command, { log: join(directory, 'log'), cwd: directory, ready }), port };
    }),
};
