import { join } from 'node:path';
import { PROTO_FILE } from '../load/reading.ts';
import { freePorts } from '../peers.ts';
import { getText, MOORING, run, startProgram, type Variables } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Workload } from '../workloads.ts';
import { ACTORS } from './actors.ts';
import type { Contender, Server } from './server.ts';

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

export async function startMooring(rig: Rig, workload: Workload, tuning: Tuning): Promise<Server> {
  const { env, node, cwd } = tuning;
  const [port, tlsPort, healthPort] = await freePorts(3);
  const directory = rig.directory();
  const registryPort = await rig.registryPort(workload);
  const network =
    workload.network === 'kafka'
      ? { ...(await rig.kafkaSettings()), ...peerAt('COMMAND_ROUTER', registryPort) }
      : peerAt('MESSAGING', rig.networkPort(workload));
  const tls = { HONO_MQTT_PORT: tlsPort, HONO_MQTT_KEY_PATH: rig.tls.keyPath, HONO_MQTT_CERT_PATH: rig.tls.certPath };
  const started = await startProgram([...node, MOORING, 'serve', `--registry=amqp://127.0.0.1:${registryPort}`], {
    log: join(directory, 'log'),
    cwd: cwd ?? directory,
    env: {
      HONO_MQTT_INSECURE_PORT: port,
      HONO_MQTT_MAX_PAYLOAD_SIZE: Math.max(2048, workload.payloadBytes),
      HONO_HEALTHCHECK_INSECURE_PORT: healthPort,
      MOORING_DATA_DIR: directory,
      ...network,
      ...(workload.tls && tls),
      ...(workload.protobuf && { MOORING_PROTO_FILES: PROTO_FILE }),
      ...(workload.tracedRatio && {
        QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: rig.collectorUrl,
        OTEL_TRACES_SAMPLER: 'traceidratio',
        OTEL_TRACES_SAMPLER_ARG: workload.tracedRatio,
      }),
      ...env,
      ...workload.settings,
    },
    ready: () => getText(healthPort, '/readiness'),
  });
  return { ...started, port, tlsPort, isAdapter: true, actors: ACTORS };
}

/** The settings of a peer on loopback, such as `MESSAGING`. */
export function peerAt(peer: string, port: number, more: Variables = {}): Variables {
  const settings = Object.entries({ HOST: '127.0.0.1', PORT: port, ...more });
  return Object.fromEntries(settings.map(([name, value]) => [`HONO_${peer}_${name}`, value]));
}
