import { join } from 'node:path';
import { freePorts } from '../peers.ts';
import { getText, MOORING, run, startProgram, type Variables } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Workload } from '../workloads.ts';
import { ACTORS, type Contender, type Server } from './server.ts';

export interface Tuning {
  readonly env: Variables;
  /** Node with its flags, and whatever runs it. */
  readonly node: readonly string[];
  readonly cwd?: string;
}

export function mooring(tuning: Tuning): Contender {
  return {
    name: 'mooring',
    product: 'mooring',
    async install() {
      const { stdout } = await run(process.execPath, [MOORING, '--version']);
      return `Mooring ${/\d\S*/.exec(stdout)?.[0]} on Node ${process.versions.node}`;
    },
    start: (rig, workload) => startMooring(rig, workload, tuning),
  };
}

export async function startMooring(rig: Rig, workload: Workload, { env, node, cwd }: Tuning): Promise<Server> {
  const [port, tlsPort, healthPort] = await freePorts(3);
  const directory = rig.directory();
  const peers = [`--network=amqp://127.0.0.1:${rig.networkPort}`, `--registry=amqp://127.0.0.1:${rig.registryPort}`];
  const tls = { HONO_MQTT_PORT: tlsPort, HONO_MQTT_KEY_PATH: rig.tls.keyPath, HONO_MQTT_CERT_PATH: rig.tls.certPath };
  const program = await startProgram([...node, MOORING, 'serve', ...peers], {
    log: join(directory, 'log'),
    cwd: cwd ?? directory,
    env: {
      HONO_MQTT_INSECURE_PORT: port,
      HONO_MQTT_MAX_PAYLOAD_SIZE: Math.max(2048, workload.payloadBytes),
      HONO_HEALTHCHECK_INSECURE_PORT: healthPort,
      MOORING_DATA_DIR: directory,
      ...(workload.tls && tls),
      ...env,
    },
    ready: () => getText(healthPort, '/readiness'),
  });
  return { ...program, port, tlsPort, actors: ACTORS };
}
