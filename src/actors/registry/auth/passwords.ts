import { createHmac, hash as digest, randomBytes, timingSafeEqual } from 'node:crypto';
import { bcryptCostOf } from '../../../hono/bcrypt-hash.ts';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { JsonObject } from '../../../hono/model.ts';
import { FairQueue } from '../../../runtime/fair-queue.ts';
import { decodeBase64 } from '../../../util/base64.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { Departure, MatchedSecret } from './claim.ts';
import type { CryptoPool } from './crypto-pool.ts';
import type { Login } from './login.ts';

const MAX_REMEMBERED = 262_144;
const QUEUE_LIMITS = {
  waitingPerFlow: 8,
  waitMs: 30_000,
  keptPlaces: MAX_REMEMBERED,
  refusal: failure('authentication-overloaded', 'too many passwords wait to be checked'),
};
const LEFT = failure('authentication-overloaded', 'the client left before its password had been checked');

const DIGESTS = new Map<unknown, string>([
  ['sha-256', 'sha256'],
  ['sha-512', 'sha512'],
]);

/** One hash, for all logins that have the same password. */
interface Check {
  readonly result: Promise<boolean | Failure>;
  readonly withdrawal: AbortController;
  clients: number;
  hasStarted: boolean;
}

/** Checks passwords against stored hashes. Only a bcrypt password that is not remembered has to queue. */
export class Passwords {
  readonly #pool: CryptoPool<'bcrypt'>;
  readonly #maxCost: number;
  readonly #queue: FairQueue;
  readonly #fingerprintKey = randomBytes(32);
  /** For each bcrypt hash, the fingerprint of the password that matched it. Wrong passwords never get in. */
  readonly #verified = new BoundedMap<string, string>(MAX_REMEMBERED);
  /** And of the last one that did not. A device with two secrets would otherwise spend each retry on the first. */
  readonly #refuted = new BoundedMap<string, string>(MAX_REMEMBERED);
  readonly #underWay = new Map<string, Check>();

  constructor(pool: CryptoPool<'bcrypt'>, maxCost: number, maxWaiting: number) {
    this.#pool = pool;
    this.#maxCost = maxCost;
    this.#queue = new FairQueue({ ...QUEUE_LIMITS, running: pool.threads, waiting: maxWaiting });
  }

  get depth(): number {
    return this.#queue.depth;
  }

  /** The first of the secrets that matches. */
  verify(login: Login, secrets: readonly JsonObject[], departure: Departure): Eventually<MatchedSecret | Failure> {
    if (secrets.length === 0) return failure('bad-credentials', 'the credentials have no secret that is valid now');
    const stored =
      secrets.find((secret) => matchesDigest(login.password, secret)) ??
      secrets.find((secret) => this.#isRemembered(login, secret));
    return stored === undefined ? this.#tryBcrypt(login, secrets, departure) : { stored };
  }

  /** Comparing fingerprints tells a client nothing by its timing: it cannot know or choose them. */
  #isRemembered(login: Login, secret: JsonObject): boolean {
    const hash = bcryptHashOf(secret);
    return hash !== undefined && this.#verified.get(hash) === this.#fingerprint(login, hash);
  }

  async #tryBcrypt(
    login: Login,
    secrets: readonly JsonObject[],
    departure: Departure,
  ): Promise<MatchedSecret | Failure> {
    let refusal = failure('bad-credentials', 'the password is wrong');
    for (const stored of secrets) {
      const hash = bcryptHashOf(stored);
      const result = hash !== undefined && (await this.#verifyBcrypt(login, hash, departure));
      if (result === true) return { stored };
      if (isFailure(result) && refusal.status !== 503) refusal = result;
    }
    return refusal;
  }

  #verifyBcrypt(login: Login, hash: string, { signal }: Departure): Eventually<boolean | Failure> {
    const cost = bcryptCostOf(hash) as number;
    if (cost > this.#maxCost) {
      return failure('bcrypt-cost-too-high', `the stored hash has cost ${cost}, and the cap is ${this.#maxCost}`);
    }
    const fingerprint = this.#fingerprint(login, hash);
    if (this.#refuted.get(hash) === fingerprint) return false;
    if (signal.aborted) return LEFT;
    const check = this.#underWay.getOrInsertComputed(fingerprint, () => this.#enqueue(login, hash, fingerprint));
    const { promise, resolve } = Promise.withResolvers<boolean | Failure>();
    const leave = (): void => {
      resolve(LEFT);
      // A hash that has begun cannot be stopped, and the client's retry will use it.
      if (--check.clients > 0 || check.hasStarted) return;
      this.#underWay.delete(fingerprint);
      check.withdrawal.abort();
    };
    check.clients++;
    signal.addEventListener('abort', leave);
    void check.result.then((result) => {
      signal.removeEventListener('abort', leave);
      if (this.#underWay.get(fingerprint) === check) this.#underWay.delete(fingerprint);
      resolve(result);
    });
    return promise;
  }

  #enqueue({ tenantId, authId, password }: Login, hash: string, fingerprint: string): Check {
    const check = { withdrawal: new AbortController(), clients: 0, hasStarted: false };
    const compute = async (): Promise<boolean> => {
      check.hasStarted = true;
      const matches = await this.#pool.run('verifyBcrypt', { password, hash });
      (matches ? this.#verified : this.#refuted).set(hash, fingerprint);
      return matches;
    };
    const result = this.#queue.run(tenantId, authId, compute, QUEUE_LIMITS.waitMs, check.withdrawal.signal);
    return Object.assign(check, { result });
  }

  #fingerprint({ password }: Login, hash: string): string {
    return createHmac('sha256', this.#fingerprintKey).update(hash).update(password).digest('binary');
  }
}

function digestOf(secret: JsonObject): string | undefined {
  return DIGESTS.get(secret['hash-function'] ?? 'sha-256');
}

function matchesDigest(password: string, secret: JsonObject): boolean {
  const algorithm = digestOf(secret);
  if (algorithm === undefined) return false;
  const salt = decodeBase64(secret.salt ?? '');
  const expected = decodeBase64(secret['pwd-hash']);
  if (salt === undefined || expected === undefined) return false;
  const actual = digest(algorithm, Buffer.concat([salt, Buffer.from(password)]), 'buffer');
  return actual.length === expected.length && timingSafeEqual(actual, expected);
}

/** Any hash function that is not a digest is taken for bcrypt, which has its salt within the hash. */
function bcryptHashOf(secret: JsonObject): string | undefined {
  const hash = secret['pwd-hash'];
  return digestOf(secret) === undefined && !secret.salt && typeof hash === 'string' && bcryptCostOf(hash)
    ? hash
    : undefined;
}
