import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { Consumer } from './consumer/consumer.ts';
import { startConsumer } from './consumer/process.ts';
import type { PeerProcess } from './peer-process.ts';
import { issue, startKafka, startPostgres } from './peers.ts';
import { MOORING, run, type Variables } from './program.ts';
import { type Device, devicesOf, type Workload } from './workloads.ts';

/** Keeps a run from filling the disk. The reader is never this far behind. */
const KAFKA_RETENTION = {
  'log.retention.bytes': 2 ** 29,
  'log.segment.bytes': 2 ** 27,
  'log.retention.check.interval.ms': 10_000,
};

/** A registry's database that has the devices and nothing else, so that no trial clears up after another. */
export interface Database {
  /** The settings that point a registry at it. */
  readonly env: Variables;
  /** Of its server, if it has one. */
  readonly pid?: number;
  stop?(): Promise<void>;
}

/** What all servers of a run share: the devices, the consumer and a certificate. */
export interface Rig extends AsyncDisposable {
  readonly devices: readonly Device[];
  readonly consumer: PeerProcess<Consumer>;
  readonly networkPort: number;
  readonly tls: { readonly keyPath: string; readonly certPath: string; readonly trust: SecureContext };
  newDatabase(workload: Workload): Promise<Database>;
  /** The settings that point Mooring at a broker whose topic the consumer reads. The first call starts it. */
  kafkaSettings(): Promise<Variables>;
  /** A new, private one. */
  directory(): string;
}

export async function startRig(workloads: readonly Workload[]): Promise<Rig> {
  const root = mkdtempSync(join(tmpdir(), 'mooring-perf-'));
  process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));
  const directory = (): string => mkdtempSync(join(root, 'server-'));
  const write = (name: string, text: string): string => {
    writeFileSync(join(root, name), text);
    return join(root, name);
  };
  const connections = Math.max(...workloads.map((workload) => workload.connections));
  const register = (env: Variables): Promise<unknown> =>
    run(process.execPath, [MOORING, 'device', 'generate', `${connections}`, '--password=secret-%i'], {
      env: env as NodeJS.ProcessEnv,
    });
  const original = directory();
  await register({ MOORING_DATA_DIR: original });

  const consumer = startConsumer();
  let kafka: ReturnType<typeof startKafka> | undefined;
  let kafkaReader: Promise<void> | undefined;
  const { key, cert } = issue('localhost');
  // Left to choose, Node would agree on a costlier key exchange with Mooring than with Mosquitto.
  const trust = createSecureContext({ ca: cert, ecdhCurve: 'X25519' });
  return {
    devices: devicesOf({ connections }),
    consumer,
    networkPort: await consumer.remote.listen(),
    tls: { keyPath: write('key.pem', key), certPath: write('cert.pem', cert), trust },
    async newDatabase({ postgres }) {
      const data = directory();
      if (!postgres) {
        cpSync(original, data, { recursive: true });
        return { env: { MOORING_DATA_DIR: data } };
      }
      const server = await startPostgres({ fsync: 'on' });
      const env = { MOORING_DATA_DIR: data, MOORING_DATABASE_URL: server.url };
      try {
        await register(env);
        // Its own upkeep would soon do this, perhaps within the measurement.
        await server.sql('VACUUM ANALYZE');
      } catch (error) {
        await server.stop();
        throw error;
      }
      return { env, pid: server.pid, stop: server.stop };
    },
    async kafkaSettings() {
      kafka ??= startKafka(KAFKA_RETENTION);
      const { port, settings } = await kafka;
      kafkaReader ??= consumer.remote.readKafka(port);
      await kafkaReader;
      return settings;
    },
    directory,
    async [Symbol.asyncDispose]() {
      consumer.stop();
      // A broker that did not start has already failed its trials.
      await Promise.allSettled([kafka?.then((broker) => broker.stop())]);
    },
  };
}
