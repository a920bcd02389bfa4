import { createHash, randomBytes, randomInt } from 'node:crypto';
import { hash as bcrypt, verify as verifyBcrypt } from '@node-rs/bcrypt';
import { bcryptCostOf } from '../../hono/bcrypt-hash.ts';
import type { Secret } from './records.ts';
import { RegistryError } from './registry-error.ts';

export const HASH_FUNCTIONS = ['bcrypt', 'sha-256', 'sha-512'] as const;
export type HashFunction = (typeof HASH_FUNCTIONS)[number];

export const BCRYPT_COST = 10;
const MAX_BCRYPT_BYTES = 72;
const MAX_MQTT_BYTES = 65_535;
const SALT_BYTES = 12;
/** A costlier hash would take seconds to compare, so its password counts as changed. */
const MAX_COMPARED_COST = 14;

/** None is easily taken for another, or means anything to a shell, a URL or a spreadsheet. */
const LETTERS = 'abcdefghjkmnpqrstuvwxyz';
const CHARACTERS = `${LETTERS}23456789`;
/** 128 bits. */
const GENERATED_LENGTH = 26;

export type Hasher = (password: string) => Promise<Secret>;

/** A dry run refuses the same passwords, but spends no time on hashes that it throws away. */
export function hasherFor(hashFunction: HashFunction, isDryRun = false): Hasher {
  return async (password) => {
    requireUsablePassword(password, hashFunction);
    if (hashFunction !== 'bcrypt') return digestPassword(password, hashFunction);
    return isDryRun
      ? { 'hash-function': 'bcrypt', 'pwd-hash': randomBytes(SALT_BYTES).toBase64() }
      : bcryptPassword(password);
  };
}

/** Nobody can guess it, so a fast hash protects it as well as bcrypt would. */
export function generatePassword(): [password: string, secret: Secret] {
  const password = Array.from({ length: GENERATED_LENGTH }, (_, at) =>
    CHARACTERS.charAt(randomInt(at === 0 ? LETTERS.length : CHARACTERS.length)),
  ).join('');
  return [password, digestPassword(password, 'sha-256')];
}

/** The hash of the first of the secrets that is one of this password, and of `only` that function if one is given. */
export async function hashOfStored(
  password: string,
  secrets: readonly Secret[],
  only: HashFunction | undefined,
): Promise<Secret | undefined> {
  for (const { 'hash-function': hashFunction = 'sha-256', salt, 'pwd-hash': hash } of secrets) {
    if (hashFunction !== (only ?? hashFunction) || typeof hash !== 'string') continue;
    const matches =
      hashFunction === 'sha-256' || hashFunction === 'sha-512'
        ? hash === digestOf(password, hashFunction, Buffer.from(String(salt ?? ''), 'base64'))
        : hashFunction === 'bcrypt' && (await matchesBcrypt(password, hash));
    if (matches) return { 'hash-function': hashFunction, ...(salt ? { salt } : {}), 'pwd-hash': hash };
  }
  return undefined;
}

async function matchesBcrypt(password: string, hash: string): Promise<boolean> {
  const isAffordable = (bcryptCostOf(hash) ?? Number.POSITIVE_INFINITY) <= MAX_COMPARED_COST;
  return isAffordable && Buffer.byteLength(password) <= MAX_BCRYPT_BYTES && verifyBcrypt(password, hash);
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
  return { 'hash-function': hashFunction, salt: salt.toBase64(), 'pwd-hash': digestOf(password, hashFunction, salt) };
}

function digestOf(password: string, hashFunction: Exclude<HashFunction, 'bcrypt'>, salt: Buffer): string {
  return createHash(hashFunction.replace('-', '')).update(salt).update(password).digest('base64');
}
