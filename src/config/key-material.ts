import { createHash, type KeyObject, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';
import { readBytes } from './files.ts';
import { isJavaStore, parseJks } from './jks.ts';
import type { KeptFiles } from './kept-files.ts';
import type { KeyStore } from './key-store.ts';
import { type Pem, pemCertificates, pemChain, pemPrivateKey, pemTextOf } from './pem.ts';
import { parsePkcs12 } from './pkcs12.ts';
import type { KeyMaterial, KeySource } from './settings.ts';

const WATCH_INTERVAL_MS = 1000;

/** One entry for each key. Only a key store can have several. */
export function readKeyMaterial(source: KeySource): KeyMaterial[] {
  if (source.format === 'pem') {
    const { keyPath, certPath } = source;
    return [pemKeyMaterial(readPem(keyPath), readPem(certPath))];
  }
  const store = openStore(readBytes(source.path), source.path, source.password);
  const entries = store.keys(source.keyPassword).map(({ key, chain }) => materialOf(key, chain));
  if (entries.length === 0) throw new UserError(`${source.path} holds no private key with its certificate`);
  return entries;
}

export function pemKeyMaterial(keyPem: Pem, chainPem: Pem, passphrase?: string): KeyMaterial {
  const [key, chain] = [pemPrivateKey(keyPem, passphrase), pemChain(chainPem)];
  if (chain[0]?.checkPrivateKey(key)) return materialOf(key, chain);
  const whose = keyPem === chainPem ? 'this key' : `the key ${keyPem.name}`;
  throw new UserError(`the first certificate in ${chainPem.name} is not for ${whose}`);
}

export function readPem(path: string): Pem {
  return { name: path, text: pemTextOf(path, readBytes(path)) };
}

/** The options with which TLS serves the first key of each type, such as RSA and EC, and picks one that a client takes. */
export function oneOfEachKeyType(material: readonly KeyMaterial[]): { key: string[]; cert: string[] } {
  const byType = Map.groupBy(material, ({ cert }) => new X509Certificate(cert).publicKey.asymmetricKeyType);
  const firsts = Array.from(byType.values(), ([first]) => first as KeyMaterial);
  return { key: firsts.map(({ key }) => key), cert: firsts.map(({ cert }) => cert) };
}

/** In PEM, whatever form the file has. */
export function readTrustStore(path: string, password: string | undefined): string[] {
  const bytes = readBytes(path);
  let certificates: readonly X509Certificate[] = pemCertificates(path, pemTextOf(path, bytes));
  if (certificates.length === 0) certificates = derCertificate(bytes) ?? openStore(bytes, path, password).trusted;
  if (certificates.length === 0) throw new UserError(`${path} holds no certificate`);
  return certificates.map(String);
}

export interface WatchedKeys {
  /** What to serve until the first change. */
  readonly material: KeyMaterial[];
  stop(): void;
}

/**
 * Reports renewed files. It compares contents, since Kubernetes swaps a symbolic link and other tools keep the
 * time stamp. Files that are incomplete or do not fit together are reported once, and tried again when either changes.
 */
export function watchKeyMaterial(
  source: KeySource,
  files: KeptFiles,
  onChange: (material: KeyMaterial[]) => void,
  onError: (error: unknown) => void,
): WatchedKeys {
  const chain = (): X509Certificate[] => (source.format === 'pem' ? pemChain(readPem(source.certPath)) : []);
  const material = files.use(() => readKeyMaterial(source));
  let known = files.use(() => fingerprintOf(source));
  const timer = setInterval(() => {
    const current = fingerprintOf(source);
    if (current === known) return;
    known = current;
    try {
      const served = files.use(chain);
      files.renew(() => {
        const renewed = readKeyMaterial(source);
        requireIntermediate(chain(), served);
        onChange(renewed);
      });
    } catch (error) {
      onError(error);
    }
  }, WATCH_INTERVAL_MS).unref();
  return { material, stop: () => clearInterval(timer) };
}

/** A file that is cut off just after its first certificate looks whole, except beside the chain that it replaces. */
function requireIntermediate([leaf, next]: X509Certificate[], [, issuer]: X509Certificate[]): void {
  if (leaf && !next && issuer && !issuer.checkIssued(issuer) && leaf.checkIssued(issuer)) {
    throw new UserError('the new chain lacks the intermediate certificate: add it, or restart to do without it');
  }
}

function fingerprintOf(source: KeySource): string | undefined {
  const paths = source.format === 'pem' ? [source.keyPath, source.certPath] : [source.path];
  try {
    return paths.reduce((hash, path) => hash.update(readBytes(path)), createHash('sha256')).digest('hex');
  } catch {
    return undefined;
  }
}

function derCertificate(bytes: Buffer): X509Certificate[] | undefined {
  try {
    return [new X509Certificate(bytes)];
  } catch {
    return undefined;
  }
}

function openStore(bytes: Buffer, path: string, password: string | undefined): KeyStore {
  return isJavaStore(bytes) ? parseJks(bytes, path, password) : parsePkcs12(bytes, path, password);
}

function materialOf(key: KeyObject, chain: readonly X509Certificate[]): KeyMaterial {
  const material = { key: key.export({ format: 'pem', type: 'pkcs8' }).toString(), cert: chain.join('') };
  try {
    // At OpenSSL's usual security level, so that a weak key is refused even where a cipher suite lowers the level.
    createSecureContext(material);
  } catch (error) {
    throw new UserError(`TLS cannot use the key (${messageOf(error)})`);
  }
  return material;
}
