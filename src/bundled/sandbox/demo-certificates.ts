import { existsSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { trustedCaOf } from '../registry/certificates.ts';
import type { TrustedCa } from '../registry/records.ts';
import { issueDemoCertificates } from './certificate-issuer.ts';

/** The names that the examples of Hono's user guide use. */
export const DEMO_FILES = {
  caCert: 'trusted-certs.pem',
  caKey: 'ca-key.pem',
  serverCert: 'mqtt-adapter-cert.pem',
  serverKey: 'mqtt-adapter-key.pem',
  deviceCert: 'device-4711-cert.pem',
  deviceKey: 'device-4711-key.pem',
} as const;

export interface DemoCertificates {
  readonly directory: string;
  readonly ca: TrustedCa;
  readonly deviceSubject: string;
}

/** Makes a new set if there is none, or if it is incomplete or has expired. */
export async function ensureDemoCertificates(dataDirectory: string): Promise<DemoCertificates> {
  const directory = join(dataDirectory, 'demo-certs', 'certs');
  return (await read(directory)) ?? ((await write(directory).then(() => read(directory))) as DemoCertificates);
}

async function read(directory: string): Promise<DemoCertificates | undefined> {
  if (!Object.values(DEMO_FILES).every((name) => existsSync(join(directory, name)))) return undefined;
  const ca = trustedCaOf(await readFile(join(directory, DEMO_FILES.caCert)));
  const device = trustedCaOf(await readFile(join(directory, DEMO_FILES.deviceCert)));
  if (!ca || !device || Date.parse(device['not-after'] as string) < Date.now()) return undefined;
  return { directory, ca, deviceSubject: device['subject-dn'] };
}

async function write(directory: string): Promise<void> {
  const { ca, server, device } = issueDemoCertificates();
  const files = [
    [DEMO_FILES.caKey, ca.key],
    [DEMO_FILES.serverKey, server.key],
    [DEMO_FILES.serverCert, server.cert],
    [DEMO_FILES.deviceKey, device.key],
    [DEMO_FILES.deviceCert, device.cert],
    [DEMO_FILES.caCert, ca.cert],
  ] as const;
  await mkdir(directory, { recursive: true, mode: 0o700 });
  // The CA's certificate goes first and comes back last, so an interrupted start cannot leave a mixed set.
  await rm(join(directory, DEMO_FILES.caCert), { force: true });
  for (const [name, pem] of files) await writeFile(join(directory, name), pem, { mode: 0o600 });
}
