import { join } from 'node:path';
import { MqttClient } from '../load/mqtt-client.ts';
import { honoAdapterCommand, installHonoAdapter } from '../peers.ts';
import { run, startProgram } from '../program.ts';
import { deviceAt } from '../workloads.ts';
import { withRegistry } from './registry.ts';
import type { Contender } from './server.ts';

/** With its default of 1,000, every message of a fleet would need a new assertion. */
const settings = { 'registration.responseCacheMaxSize': 100_000 };

export const HONO: Contender = {
  name: 'hono',
  firstWarmUpSeconds: 30,
  timing: { warmUpSeconds: 10, settleSeconds: 0 },
  async install() {
    const { version } = await installHonoAdapter();
    const { stdout } = await run('java', ['--version']);
    return `Hono ${version} on Java ${/\d\S*/.exec(stdout)?.[0]}`;
  },
  // It takes its commands from the network, on a link for each device, so its registry routes none.
  start: (rig, workload) =>
    withRegistry(rig, workload, [], async (registryPort) => {
      const directory = rig.directory();
      const { command, port } = await honoAdapterCommand({
        networkPort: rig.networkPort,
        registryPort,
        directory,
        settings,
      });
      const ready = async (): Promise<void> => (await MqttClient.connect({ port }, 'probe', deviceAt(0))).close();
      const program = await startProgram(command, { log: join(directory, 'log'), cwd: directory, ready });
      return { program, port, hidesMemory: true };
    }),
};
