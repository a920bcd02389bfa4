import { randomUUID } from 'node:crypto';
import { bcryptCostOf } from '../../hono/bcrypt-hash.ts';
import { CERTIFICATE_DIGEST, ISSUED_AFTER } from '../../hono/secret-fields.ts';
import { normalDn } from '../../hono/x509/dn.ts';
import { decodeBase64 } from '../../util/base64.ts';
import { BCRYPT_COST, HASH_FUNCTIONS, type Hasher, type HashFunction } from './passwords.ts';
import { type Credential, PASSWORD_TYPE, type Secret } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';

/** The last two are no secrets, but Hono's clients refuse a field that they do not know. */
const UNSHOWN = ['pwd-hash', 'salt', 'hash-function', 'key', ISSUED_AFTER, CERTIFICATE_DIGEST];
const DIGEST_BYTES = { 'sha-256': 32, 'sha-512': 64 } as const;

/** Replaces each `pwd-plain` by a hash, one at a time. */
export async function withHashedPasswords(credential: Credential, hash: Hasher): Promise<Credential> {
  const secrets: Secret[] = [];
  for (const { 'pwd-plain': password, ...secret } of credential.secrets) {
    if (typeof password !== 'string') secrets.push(secret);
    else secrets.push({ ...secret, salt: undefined, ...(await hash(password)) });
  }
  return { ...credential, secrets };
}

/** As the management API shows it: each secret has an id, and nothing that could be used to log in. */
export function withoutSecrets(credential: Credential): Credential {
  const secrets = withIds(credential).map((secret) => fieldsOf(secret, (name) => !UNSHOWN.includes(name)));
  return { ...credential, secrets };
}

/** A secret that is sent back with its id keeps what `withoutSecrets` left out, unless it brings a new one. */
export function withStoredSecrets(credential: Credential, stored: readonly Credential[]): Credential {
  const { type, 'auth-id': authId } = credential;
  const before = stored.find((one) => one.type === type && [one['auth-id'], normalDn(one['auth-id'])].includes(authId));
  const secrets = credential.secrets.map((secret) => {
    if (secret.id === undefined) return { ...secret, id: randomUUID() };
    const known = before && withIds(before).find(({ id }) => id === secret.id);
    if (known === undefined) throw new RegistryError(400, `No secret has the id ${quoted(secret.id)}`);
    if ((secret['pwd-hash'] ?? secret.key ?? secret[CERTIFICATE_DIGEST]) !== undefined) return secret;
    return { ...secret, ...fieldsOf(known, (name) => UNSHOWN.includes(name)) };
  });
  return { ...credential, secrets };
}

/** Refuses what could never be used to log in, or would take an adapter too long to check. */
export function requireUsableSecrets({ type, secrets }: Credential, maxBcryptCost = BCRYPT_COST): void {
  for (const {
    'pwd-plain': password,
    'pwd-hash': hash,
    'hash-function': hashFunction = 'sha-256',
    salt,
    key,
  } of secrets) {
    if (type === 'rpk' && key === undefined) throw new RegistryError(400, 'An rpk secret needs a key or a cert');
    if (type !== PASSWORD_TYPE || password !== undefined) continue;
    if (typeof hash !== 'string' || !HASH_FUNCTIONS.includes(hashFunction as HashFunction)) {
      throw new RegistryError(400, `A secret needs pwd-plain, or a pwd-hash made by ${HASH_FUNCTIONS.join(', ')}`);
    }
    if (hashFunction === 'bcrypt') requireBcryptHash(hash, salt, maxBcryptCost);
    else requireDigest(hash, hashFunction as keyof typeof DIGEST_BYTES);
  }
}

function requireBcryptHash(hash: string, salt: unknown, maxCost: number): void {
  if (salt) throw new RegistryError(400, 'A bcrypt hash holds its salt: remove "salt"');
  if ((bcryptCostOf(hash) ?? Number.POSITIVE_INFINITY) <= maxCost) return;
  throw new RegistryError(400, `pwd-hash is not a bcrypt hash with a cost of at most ${maxCost}`);
}

function requireDigest(hash: string, hashFunction: keyof typeof DIGEST_BYTES): void {
  if (hash.startsWith('$2')) throw new RegistryError(400, 'This pwd-hash needs "hash-function": "bcrypt"');
  const bytes = DIGEST_BYTES[hashFunction];
  if (decodeBase64(hash)?.length === bytes) return;
  const remedy = /^[\da-f]+$/i.test(hash) ? 'convert it from hexadecimal' : 'check it and "hash-function"';
  throw new RegistryError(400, `pwd-hash is not the Base64 of a ${hashFunction} digest of ${bytes} bytes: ${remedy}`);
}

/** Secrets from files and the command line are stored without an id, and are known by their position. */
export function withIds({ secrets }: Credential): Secret[] {
  return secrets.map((secret, at) => ({ id: String(at), ...secret }));
}

function fieldsOf(secret: Secret, isWanted: (name: string) => boolean): Secret {
  return Object.fromEntries(Object.entries(secret).filter(([name]) => isWanted(name)));
}
