import { UserError } from '../util/user-error.ts';
import { cipherPolicy } from './ciphers.ts';
import { blaming } from './files.ts';
import { readKeyMaterial, readTrustStore } from './key-material.ts';
import { TLS } from './schema.ts';
import type { Reader } from './setting.ts';
import type { KeyMaterial, KeySource, TlsPolicy } from './settings.ts';

const PROTOCOLS = ['TLSv1.2', 'TLSv1.3'] as const;

/** Reads the files once, so that a bad one stops start-up. */
export function keyOf(read: Reader): { source: KeySource; material: KeyMaterial } | undefined {
  const { keyPath, certPath, keyStorePath: path, keyStorePassword: password } = read.all(TLS);
  const pair = `${read.nameOf(TLS.keyPath)} and ${read.nameOf(TLS.certPath)}`;
  const open = (names: string, source: KeySource): ReturnType<typeof keyOf> =>
    blaming(names, () => ({ source, material: readKeyMaterial(source)[0] as KeyMaterial }));
  if (keyPath && certPath) return open(pair, { format: 'pem', keyPath, certPath });
  if (keyPath || certPath) read.warn(`${pair} have no effect unless both are set`);
  return path ? open(read.nameOf(TLS.keyStorePath), { format: 'store', path, password }) : undefined;
}

export function policyOf(read: Reader): TlsPolicy {
  const { protocols, cipherSuites, trustStorePath: path, trustStorePassword: password } = read.all(TLS);
  const wanted = protocols.map((name) => name.toLowerCase());
  const [minVersion, maxVersion = minVersion] = PROTOCOLS.filter((name) => wanted.includes(name.toLowerCase()));
  if (!minVersion || !maxVersion) throw new UserError(`${read.nameOf(TLS.protocols)} must include TLSv1.2 or TLSv1.3`);
  const ciphers = cipherPolicy(cipherSuites, read.nameOf(TLS.cipherSuites), read.warn);
  const ca = path ? blaming(read.nameOf(TLS.trustStorePath), () => readTrustStore(path, password)) : undefined;
  return { minVersion, maxVersion, ...ciphers, ca };
}
