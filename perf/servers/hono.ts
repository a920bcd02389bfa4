import { join } from 'node:path';
import { honoAdapterCommand, installHonoAdapter } from '../peers.ts';
import { run, startProgram } from '../program.ts';
import { acceptsLogin, type Contender } from './server.ts';

export const HONO: Contender = {
  name: 'hono',
  product: 'hono',
  firstWarmUpSeconds: 30,
  async install() {
    const { version } = await installHonoAdapter();
    const { stdout } = await run('java', ['--version']);
    return `Hono ${version} on Java ${/\d\S*/.exec(stdout)?.[0]}`;
  },
  async start(rig, workload) {
    const [networkPort, registryPort] = [rig.networkPort(workload), await rig.registryPort(workload)];
    const directory = rig.directory();
    const { command, port } = await honoAdapterCommand({ networkPort, registryPort, directory });
    const program = await startProgram(command, {
      log: join(directory, 'log'),
      cwd: directory,
      ready: () => acceptsLogin(port, rig.devices[0]),
    });
    return { ...program, port, isAdapter: true };
  },
};
