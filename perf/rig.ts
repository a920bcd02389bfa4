import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { Consumer } from './consumer/consumer.ts';
import { startConsumer } from './consumer/process.ts';
import { startSpanSink } from './consumer/span-sink.ts';
import { READING_TYPE } from './load/reading.ts';
import type { PeerProcess } from './peer-process.ts';
import { freePorts, issue, startKafka } from './peers.ts';
import { MOORING, run, startProgram, type Variables } from './program.ts';
import { startComputedRegistry } from './registry/process.ts';
import type { ComputedRegistry } from './registry/registry.ts';
import { type Device, devicesOf, edgeDevicesOf, GATEWAY, TENANT, TOPIC_RULES, type Workload } from './workloads.ts';

/** Keeps a run from filling the disk. The reader is never this far behind. */
const KAFKA_RETENTION = {
  'log.retention.bytes': 2 ** 29,
  'log.segment.bytes': 2 ** 27,
  'log.retention.check.interval.ms': 10_000,
};

/** What all servers of a run share: the devices, their registries, the consumer and a certificate. */
export interface Rig extends AsyncDisposable {
  readonly devices: readonly [Device, ...Device[]];
  readonly consumer: PeerProcess<Consumer>;
  readonly computedRegistry: PeerProcess<ComputedRegistry>;
  readonly tls: { readonly keyPath: string; readonly certPath: string; readonly trust: SecureContext };
  readonly collectorUrl: string;
  registryPort(workload: Workload): Promise<number>;
  networkPort(workload: Workload): number;
  /** The settings that point Mooring at a broker whose topic the consumer reads. The first call starts it. */
  kafkaSettings(): Promise<Variables>;
  /** A new, private one. */
  directory(): string;
}

export async function startRig(workloads: readonly Workload[]): Promise<Rig> {
  const root = mkdtempSync(join(tmpdir(), 'mooring-perf-'));
  process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));
  const write = (name: string, text: string): string => {
    writeFileSync(join(root, name), text);
    return join(root, name);
  };
  const byUsername = new Map(workloads.flatMap(devicesOf).map((device) => [device.username, device]));
  const devices = Array.from(byUsername.values()) as [Device, ...Device[]];
  const tenants = Array.from(new Set(devices.map(({ tenant }) => tenant)), (id) => ({ 'tenant-id': id }));
  const rows = [
    'device-id,tenant,password,via',
    ...devices.map(({ id, tenant, password }) => `${id},${tenant},${password},`),
    ...Array.from(new Set(workloads.flatMap(edgeDevicesOf)), (id) => `${id},${TENANT},,${GATEWAY}`),
  ];
  const files = [write('tenants.json', JSON.stringify(tenants)), write('devices.csv', rows.join('\n'))];
  await run(process.execPath, [MOORING, 'device', 'import', ...files, '--hash', 'sha-256', '--data-dir', root]);

  const [registryPort, httpPort] = await freePorts(2);
  const flags = [`--amqp-port=${registryPort}`, `--http-port=${httpPort}`, `--data-dir=${root}`];
  const registry = await startProgram([process.execPath, MOORING, 'registry', ...flags], {
    log: join(root, 'registry.log'),
    // Hono's adapter knows nothing of the operator's token.
    env: { MOORING_TRUST_LOOPBACK: 'true' },
    ready: () => fetch(`http://127.0.0.1:${httpPort}/`),
  });
  const consumer = startConsumer();
  const computedRegistry = startComputedRegistry();
  const [networkPort, rheaPort] = [await consumer.remote.listen(), await consumer.remote.listenWithRhea()];
  let kafka: ReturnType<typeof startKafka> | undefined;
  let kafkaReader: Promise<void> | undefined;
  const { key, cert } = issue('localhost');
  // Left to choose, Node would agree on a costlier key exchange with Mooring than with Mosquitto.
  const trust = createSecureContext({ ca: cert, ecdhCurve: 'X25519' });
  return {
    devices,
    consumer,
    computedRegistry,
    collectorUrl: await startSpanSink(),
    tls: {
      keyPath: write('key.pem', key),
      certPath: write('cert.pem', cert),
      trust,
    },
    async registryPort({ maxAgeSeconds, protobuf, topic }) {
      if (maxAgeSeconds === undefined) return registryPort;
      const tenantExt = protobuf
        ? { protobuf: { telemetry: READING_TYPE } }
        : topic
          ? { topics: TOPIC_RULES }
          : undefined;
      return computedRegistry.remote.portFor({ maxAgeSeconds, tenantExt });
    },
    networkPort: ({ network }) => (network === 'rhea' ? rheaPort : networkPort),
    async kafkaSettings() {
      kafka ??= startKafka(KAFKA_RETENTION);
      const { port, settings } = await kafka;
      kafkaReader ??= consumer.remote.readKafka(port);
      await kafkaReader;
      return settings;
    },
    directory: () => mkdtempSync(join(root, 'server-')),
    async [Symbol.asyncDispose]() {
      consumer.stop();
      computedRegistry.stop();
      // A broker that did not start has already failed its trials.
      await Promise.allSettled([registry.stop(), kafka?.then((broker) => broker.stop())]);
    },
  };
}
