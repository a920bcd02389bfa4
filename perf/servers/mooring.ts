import { join } from 'node:path';
import { freePorts } from '../peers.ts';
import { getText, MOORING, run, startProgram, type Variables } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Workload } from '../workloads.ts';
import { withRegistry } from './registry.ts';
import { type Contender, isListening, type Server } from './server.ts';

export interface Tuning {
  readonly env: Variables;
  /** Node with its flags, and whatever runs it. */
  readonly node: readonly string[];
  readonly cwd?: string;
}

export function mooring(tuning: Tuning): Contender {
  return {
    name: 'mooring',
    async install() {
      const { stdout } = await run(process.execPath, [MOORING, '--version']);
      return `Mooring ${/\d\S*/.exec(stdout)?.[0]} on Node ${process.versions.node}`;
    },
    start: (rig, workload) => startMooring(rig, workload, tuning),
  };
}

export function startMooring(rig: Rig, workload: Workload, tuning: Tuning): Promise<Server> {
  return withRegistry(rig, workload, ['--commands'], async (registryPort) => {
    const network = workload.kafka
      ? { ...(await rig.kafkaSettings()), ...peerAt('COMMAND_ROUTER', registryPort) }
      : peerAt('MESSAGING', rig.networkPort);
    const [port, tlsPort, healthPort] = await freePorts(3);
    const directory = rig.directory();
    const tls = { HONO_MQTT_PORT: tlsPort, HONO_MQTT_KEY_PATH: rig.tls.keyPath, HONO_MQTT_CERT_PATH: rig.tls.certPath };
    const env = {
      HONO_MQTT_INSECURE_PORT: port,
      HONO_HEALTHCHECK_INSECURE_PORT: healthPort,
      MOORING_DATA_DIR: directory,
      ...network,
      ...(workload.tls && tls),
      ...tuning.env,
      ...workload.settings,
    };
    const command = [...tuning.node, MOORING, 'serve', `--registry=amqp://127.0.0.1:${registryPort}`];
    const options = { log: join(directory, 'log'), cwd: tuning.cwd ?? directory, env };
    const program = await startProgram(command, { ...options, ready: () => getText(healthPort, '/readiness') });
    // Devices do not ask whether it is ready.
    const relaunch = () => startProgram(command, { ...options, ready: () => isListening(port) });
    return { program, port, tlsPort, isMooring: true, relaunch };
  });
}

/** The settings of a peer on loopback, such as `MESSAGING`. */
export function peerAt(peer: string, port: number, more: Variables = {}): Variables {
  const settings = Object.entries({ HOST: '127.0.0.1', PORT: port, ...more });
  return Object.fromEntries(settings.map(([name, value]) => [`HONO_${peer}_${name}`, value]));
}
