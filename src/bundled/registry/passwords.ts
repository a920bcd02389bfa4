import { createHash, randomBytes } from 'node:crypto';
import { hash as bcrypt } from '@node-rs/bcrypt';
import type { Secret } from './records.ts';
import { RegistryError } from './registry-error.ts';

export const HASH_FUNCTIONS = ['bcrypt', 'sha-256', 'sha-512'] as const;
export type HashFunction = (typeof HASH_FUNCTIONS)[number];

export const BCRYPT_COST = 10;
const MAX_BCRYPT_BYTES = 72;
const MAX_MQTT_BYTES = 65_535;
const SALT_BYTES = 12;

export type Hasher = (password: string) => Promise<Secret>;

/** A dry run refuses the same passwords, but spends no time on hashes that it throws away. */
export function hasherFor(hashFunction: HashFunction, isDryRun = false): Hasher {
  return async (password) => {
    requireUsablePassword(password, hashFunction);
    if (hashFunction !== 'bcrypt') return digestPassword(password, hashFunction);
    return isDryRun ? digestPassword(password, 'sha-256') : bcryptPassword(password);
  };
}

function requireUsablePassword(password: string, hashFunction: HashFunction): void {
  if (password === '') throw new RegistryError(400, 'A password must not be empty');
  const [name, maxBytes] = hashFunction === 'bcrypt' ? ['bcrypt', MAX_BCRYPT_BYTES] : ['MQTT', MAX_MQTT_BYTES];
  if (Buffer.byteLength(password) > maxBytes) {
    throw new RegistryError(400, `${name} takes passwords of at most ${maxBytes} bytes`);
  }
}

/** It runs on Node's thread pool. */
async function bcryptPassword(password: string): Promise<Secret> {
  // Hono 1.1 verifies only $2a$, which at these lengths is the same function as $2b$.
  const hash = (await bcrypt(password, BCRYPT_COST)).replace(/^\$2[by]/, '$$2a');
  return { 'hash-function': 'bcrypt', 'pwd-hash': hash };
}

export function digestPassword(password: string, hashFunction: Exclude<HashFunction, 'bcrypt'>): Secret {
  const salt = randomBytes(SALT_BYTES);
  const hash = createHash(hashFunction.replace('-', '')).update(salt).update(password).digest('base64');
  return { 'hash-function': hashFunction, salt: salt.toString('base64'), 'pwd-hash': hash };
}
