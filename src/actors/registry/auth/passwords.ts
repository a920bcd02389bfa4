import { createHmac, hash as digest, randomBytes, timingSafeEqual } from 'node:crypto';
import { bcryptCostOf } from '../../../hono/bcrypt-hash.ts';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { JsonObject } from '../../../hono/model.ts';
import { FairQueue } from '../../../runtime/fair-queue.ts';
import { decodeBase64 } from '../../../util/base64.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { MatchedSecret } from './claim.ts';
import type { CryptoPool } from './crypto-pool.ts';
import type { Login } from './login.ts';

const QUEUE_LIMITS = {
  waiting: 4096,
  waitingPerFlow: 8,
  waitMs: 30_000,
  refusal: failure('authentication-overloaded', 'too many passwords wait to be checked'),
};
const MAX_REMEMBERED = 262_144;

const DIGESTS = new Map<unknown, string>([
  ['sha-256', 'sha256'],
  ['sha-512', 'sha512'],
]);

/** Checks passwords against stored hashes. Only a bcrypt password that is not remembered has to queue. */
export class Passwords {
  readonly #pool: CryptoPool;
  readonly #maxCost: number;
  readonly #queue: FairQueue;
  readonly #fingerprintKey = randomBytes(32);
  /** For each bcrypt hash, the fingerprint of the password that matched it. Wrong passwords never get in. */
  readonly #verified = new BoundedMap<string, string>(MAX_REMEMBERED);
  readonly #underWay = new Map<string, Promise<boolean | Failure>>();

  constructor(pool: CryptoPool, maxCost: number) {
    this.#pool = pool;
    this.#maxCost = maxCost;
    this.#queue = new FairQueue({ ...QUEUE_LIMITS, running: pool.threads });
  }

  get depth(): number {
    return this.#queue.depth;
  }

  /** The first of the secrets that matches. */
  verify(login: Login, secrets: readonly JsonObject[]): Eventually<MatchedSecret | Failure> {
    if (secrets.length === 0) return failure('bad-credentials', 'the credentials have no secret that is valid now');
    const stored =
      secrets.find((secret) => matchesDigest(login.password, secret)) ??
      secrets.find((secret) => this.#isRemembered(login, secret));
    return stored === undefined ? this.#tryBcrypt(login, secrets) : { stored };
  }

  /** Comparing fingerprints tells a client nothing by its timing: it cannot know or choose them. */
  #isRemembered(login: Login, secret: JsonObject): boolean {
    const hash = bcryptHashOf(secret);
    return hash !== undefined && this.#verified.get(hash) === this.#fingerprint(login, hash);
  }

  async #tryBcrypt(login: Login, secrets: readonly JsonObject[]): Promise<MatchedSecret | Failure> {
    let refusal = failure('bad-credentials', 'the password is wrong');
    for (const stored of secrets) {
      const hash = bcryptHashOf(stored);
      const result = hash !== undefined && (await this.#verifyBcrypt(login, hash));
      if (result === true) return { stored };
      if (isFailure(result) && refusal.status !== 503) refusal = result;
    }
    return refusal;
  }

  #verifyBcrypt(login: Login, hash: string): Failure | Promise<boolean | Failure> {
    const cost = bcryptCostOf(hash) as number;
    if (cost > this.#maxCost) {
      return failure('bcrypt-cost-too-high', `the stored hash has cost ${cost}, and the cap is ${this.#maxCost}`);
    }
    const fingerprint = this.#fingerprint(login, hash);
    const check = async (): Promise<boolean> => {
      const matches = await this.#pool.run('verifyBcrypt', { password: login.password, hash });
      if (matches) this.#verified.set(hash, fingerprint);
      return matches;
    };
    return this.#underWay.getOrInsertComputed(fingerprint, () =>
      this.#queue.run(login.tenantId, login.authId, check).finally(() => this.#underWay.delete(fingerprint)),
    );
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
