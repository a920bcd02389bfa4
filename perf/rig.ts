import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSecureContext, type SecureContext } from 'node:tls';
import { type ConsumerProcess, startConsumer } from './consumer/process.ts';
import { freePorts, issue } from './peers.ts';
import { MOORING, run, startProgram } from './program.ts';
import { type Device, devicesOf, edgeDevicesOf, GATEWAY, TENANT, type Workload } from './workloads.ts';

/** What all servers of a run share: the devices, their registry, the consumer and a certificate. */
export interface Rig extends AsyncDisposable {
  readonly devices: readonly [Device, ...Device[]];
  readonly registryPort: number;
  readonly networkPort: number;
  readonly consumer: ConsumerProcess;
  readonly tls: { readonly keyPath: string; readonly certPath: string; readonly trust: SecureContext };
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
    ready: () => fetch(`http://127.0.0.1:${httpPort}/`),
  });
  const consumer = startConsumer();
  const { key, cert } = issue('localhost');
  // Left to choose, Node would agree on a costlier key exchange with Mooring than with Mosquitto.
  const trust = createSecureContext({ ca: cert, ecdhCurve: 'X25519' });
  return {
    devices,
    registryPort,
    networkPort: await consumer.remote.listen(),
    consumer,
    tls: {
      keyPath: write('key.pem', key),
      certPath: write('cert.pem', cert),
      trust,
    },
    directory: () => mkdtempSync(join(root, 'server-')),
    async [Symbol.asyncDispose]() {
      consumer.stop();
      await registry.stop();
    },
  };
}
