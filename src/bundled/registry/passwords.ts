import { createHash, randomBytes } from 'node:crypto';
import { hash as bcrypt } from '@node-rs/bcrypt';
import type { Secret } from './records.ts';
import { RegistryError } from './registry-error.ts';

export const HASH_FUNCTIONS = ['bcrypt', 'sha-256', 'sha-512'] as const;
export type HashFunction = (typeof HASH_FUNCTIONS)[number];

export const BCRYPT_COST = 10;
const MAX_BCRYPT_BYTES = 72;
const SALT_BYTES = 12;

/** bcrypt runs on Node's thread pool. */
export async function hashPassword(password: string, hashFunction: HashFunction): Promise<Secret> {
  if (password === '') throw new RegistryError(400, 'A password must not be empty');
  if (hashFunction !== 'bcrypt') return digestPassword(password, hashFunction);
  if (Buffer.byteLength(password) > MAX_BCRYPT_BYTES) {
    throw new RegistryError(400, `bcrypt takes passwords of at most ${MAX_BCRYPT_BYTES} bytes`);
  }
  // Hono 1.1 verifies only $2a$, which at these lengths is the same function as $2b$.
  const hash = (await bcrypt(password, BCRYPT_COST)).replace(/^\$2[by]/, '$$2a');
  return { 'hash-function': 'bcrypt', 'pwd-hash': hash };
}

export function digestPassword(password: string, hashFunction: Exclude<HashFunction, 'bcrypt'>): Secret {
  const salt = randomBytes(SALT_BYTES);
  const hash = createHash(hashFunction.replace('-', '')).update(salt).update(password).digest('base64');
  return { 'hash-function': hashFunction, salt: salt.toString('base64'), 'pwd-hash': hash };
}
