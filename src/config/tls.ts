import { UserError } from '../util/user-error.ts';
import { cipherPolicy } from './ciphers.ts';
import { blaming } from './files.ts';
import { readKeyMaterial, readTrustStore } from './key-material.ts';
import type { Reader } from './reader.ts';
import type { TLS } from './schema.ts';
import type { KeyMaterial, KeySource, TlsPolicy } from './settings.ts';

export type Warn = (message: string) => void;

type TlsReader = Reader<typeof TLS>;

const PROTOCOLS = ['TLSv1.2', 'TLSv1.3'] as const;

/** Reads the files once, so that a bad one stops start-up. */
export function keyOf(read: TlsReader, warn: Warn): { source: KeySource; material: KeyMaterial } | undefined {
  const source = keySourceOf(read, warn);
  if (source === undefined) return undefined;
  const names =
    source.format === 'pem'
      ? `${read.nameOf('KEY_PATH')} and ${read.nameOf('CERT_PATH')}`
      : read.nameOf('KEY_STORE_PATH');
  return blaming(names, () => ({ source, material: readKeyMaterial(source)[0] as KeyMaterial }));
}

function keySourceOf(read: TlsReader, warn: Warn): KeySource | undefined {
  const [keyPath, certPath, path] = [read.get('KEY_PATH'), read.get('CERT_PATH'), read.get('KEY_STORE_PATH')];
  if (keyPath && certPath) return { format: 'pem', keyPath, certPath };
  if (keyPath || certPath)
    warn(`${read.nameOf('KEY_PATH')} and ${read.nameOf('CERT_PATH')} have no effect unless both are set`);
  return path ? { format: 'store', path, password: read.get('KEY_STORE_PASSWORD') } : undefined;
}

export function policyOf(read: TlsReader, warn: Warn): TlsPolicy {
  const wanted = read.get('SECURE_PROTOCOLS').map((name) => name.toLowerCase());
  const [minVersion, maxVersion = minVersion] = PROTOCOLS.filter((name) => wanted.includes(name.toLowerCase()));
  if (!minVersion || !maxVersion)
    throw new UserError(`${read.nameOf('SECURE_PROTOCOLS')} must include TLSv1.2 or TLSv1.3`);
  const trustStore = read.get('TRUST_STORE_PATH');
  const trusted = (path: string): string[] =>
    blaming(read.nameOf('TRUST_STORE_PATH'), () => readTrustStore(path, read.get('TRUST_STORE_PASSWORD')));
  const ciphers = cipherPolicy(read.get('SUPPORTED_CIPHER_SUITES'), read.nameOf('SUPPORTED_CIPHER_SUITES'), warn);
  return { minVersion, maxVersion, ...ciphers, ca: trustStore ? trusted(trustStore) : undefined };
}
