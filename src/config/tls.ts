import { createSecureContext, getCiphers } from 'node:tls';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';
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
  return blaming(names, () => {
    const entries = readKeyMaterial(source);
    try {
      for (const entry of entries) createSecureContext(entry);
    } catch (error) {
      throw new UserError(`TLS cannot use the key (${messageOf(error)})`);
    }
    return { source, material: entries[0] as KeyMaterial };
  });
}

function keySourceOf(read: TlsReader, warn: Warn): KeySource | undefined {
  const [keyPath, certPath, path] = [read.get('KEY_PATH'), read.get('CERT_PATH'), read.get('KEY_STORE_PATH')];
  if (keyPath && certPath) return { format: 'pem', keyPath, certPath };
  if (keyPath || certPath)
    warn(`${read.nameOf('KEY_PATH')} and ${read.nameOf('CERT_PATH')} have no effect unless both are set`);
  return path ? { format: 'pkcs12', path, password: read.get('KEY_STORE_PASSWORD') } : undefined;
}

export function policyOf(read: TlsReader, warn: Warn): TlsPolicy {
  const wanted = read.get('SECURE_PROTOCOLS').map((name) => name.toLowerCase());
  const [minVersion, maxVersion = minVersion] = PROTOCOLS.filter((name) => wanted.includes(name.toLowerCase()));
  if (!minVersion || !maxVersion)
    throw new UserError(`${read.nameOf('SECURE_PROTOCOLS')} must include TLSv1.2 or TLSv1.3`);
  const trustStore = read.get('TRUST_STORE_PATH');
  const trusted = (path: string): string[] =>
    blaming(read.nameOf('TRUST_STORE_PATH'), () => readTrustStore(path, read.get('TRUST_STORE_PASSWORD')));
  return { minVersion, maxVersion, ciphers: ciphersOf(read, warn), ca: trustStore ? trusted(trustStore) : undefined };
}

function ciphersOf(read: TlsReader, warn: Warn): string | undefined {
  const setting = read.nameOf('SUPPORTED_CIPHER_SUITES');
  const known = read.get('SUPPORTED_CIPHER_SUITES')?.flatMap((suite) => {
    const name = openSslName(suite.toUpperCase());
    if (getCiphers().includes(name.toLowerCase())) return [name];
    warn(`${setting}: ${suite} is not supported and is left out`);
    return [];
  });
  if (known?.length === 0) throw new UserError(`${setting} names no supported cipher suite`);
  return known?.join(':');
}

/** TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256 is ECDHE-RSA-AES128-GCM-SHA256. The names of TLS 1.3 are the same in both. */
function openSslName(suite: string): string {
  if (!suite.includes('_WITH_')) return suite;
  return suite
    .replace(/^TLS_(RSA_WITH_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
    .replace(/AES_/, 'AES')
    .replaceAll('_', '-');
}
