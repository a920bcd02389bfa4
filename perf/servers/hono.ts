import { join } from 'node:path';
import { freePorts, mavenClasspath } from '../peers.ts';
import { run, startProgram } from '../program.ts';
import { acceptsLogin, type Contender } from './server.ts';

const VERSION = '1.2.3';
const MAIN_CLASS = 'org.eclipse.hono.adapter.mqtt.impl.Application';

/** At its defaults it drops connections while the JVM is still cold. */
const PATIENCE = { requestTimeout: 30_000, sendMessageTimeout: 30_000, linkEstablishmentTimeout: 30_000 };

/** hono-legal holds only licence texts, and is not served in every version. */
const classpath = (): Promise<string> =>
  mavenClasspath([`org.eclipse.hono:hono-adapter-mqtt-vertx:${VERSION}`], ['org.eclipse.hono:hono-legal']);

export const HONO: Contender = {
  name: 'hono',
  product: 'hono',
  firstWarmUpSeconds: 30,
  async install() {
    await classpath();
    const { stdout } = await run('java', ['--version']);
    return `Hono ${VERSION} on Java ${/\d\S*/.exec(stdout)?.[0]}`;
  },
  async start(rig, workload) {
    const [networkPort, registryPort] = [rig.networkPort(workload), await rig.registryPort(workload)];
    const [port, healthPort] = await freePorts(2);
    const directory = rig.directory();
    const peer = (name: string, peerPort: number): string[] =>
      flags(name, { host: '127.0.0.1', port: peerPort, flowLatency: 1000, ...PATIENCE });
    const settings = [
      ...flags('app', { maxInstances: 1, startupTimeout: 120 }),
      ...flags('mqtt', { insecurePortEnabled: true, insecurePort: port, insecurePortBindAddress: '127.0.0.1' }),
      // Hono takes 127.0.0.1 to mean "no health server", and then does not start.
      ...flags('healthCheck', { insecurePort: healthPort, insecurePortBindAddress: 'localhost' }),
      ...['messaging', 'command'].flatMap((name) => peer(name, networkPort)),
      ...['tenant', 'registration', 'credentials', 'deviceConnection'].flatMap((name) => peer(name, registryPort)),
    ];
    const java = ['java', `-Dvertx.cacheDirBase=${directory}/cache`, '-cp', await classpath()];
    const program = await startProgram([...java, MAIN_CLASS, ...settings], {
      log: join(directory, 'log'),
      cwd: directory,
      ready: () => acceptsLogin(port, rig.devices[0]),
    });
    return { ...program, port, isAdapter: true };
  },
};

function flags(group: string, settings: object): string[] {
  return Object.entries(settings).map(([name, value]) => `--hono.${group}.${name}=${value}`);
}
