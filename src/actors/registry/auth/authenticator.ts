import type { Settings } from '../../../config/settings.ts';
import { failure, isFailure } from '../../../hono/failure.ts';
import { LOOPBACK_ONLY } from '../../../hono/secret-fields.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import { shownName } from '../../../observability/shown-text.ts';
import type { Span } from '../../../tracing/span.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { namesLoopback } from '../../../util/loopback.ts';
import type { RegistryLookups } from '../lookups.ts';
import { Certificates, claimOfLeaf } from './certificates.ts';
import type { Claim, LoginRequest } from './claim.ts';
import { CryptoPool } from './crypto-pool.ts';
import { competingThreads, yieldingThreads } from './idle-cores.ts';
import { type Login, parseLogin } from './login.ts';
import { Passwords } from './passwords.ts';
import { Revocation } from './revocation.ts';
import { parseToken, type Token, verifyToken } from './token.ts';

const NOT_FROM_HERE = failure('bad-credentials', "a demo password works only on the sandbox's own machine");

/** Picks the credentials of a CONNECT: a trusted certificate, else a token, else a password. */
export class Authenticator {
  readonly #singleTenant: boolean;
  readonly #lookups: RegistryLookups;
  readonly #pool: CryptoPool;
  /** Apart, so that a certificate neither waits behind a hash nor has its low priority. */
  readonly #bcryptPool: CryptoPool<'bcrypt'>;
  readonly #certificates: Certificates;
  readonly #passwords: Passwords;

  constructor(settings: Settings, lookups: RegistryLookups) {
    const { singleTenant, maxBcryptCost, maxPendingConnections } = settings.mqtt;
    const { registryActors, memoryLimitBytes } = settings.runtime;
    this.#pool = new CryptoPool('crypto', competingThreads() / registryActors);
    this.#bcryptPool = new CryptoPool('bcrypt', yieldingThreads(memoryLimitBytes) / registryActors);
    this.#singleTenant = singleTenant;
    this.#lookups = lookups;
    this.#certificates = new Certificates(lookups, this.#pool, new Revocation(settings, this.#pool));
    // Each check that waits has a pending connection, whose memory its shard has counted.
    this.#passwords = new Passwords(this.#bcryptPool, maxBcryptCost, maxPendingConnections);
  }

  get depth(): number {
    return this.#certificates.depth + this.#passwords.depth;
  }

  claimOf(request: LoginRequest, span?: Span): Eventually<Claim | Refusal> {
    const trusted = request.certificates.length > 0 ? this.#certificates.trust(request, span) : undefined;
    return andThen(trusted, (result) =>
      result && !isFailure(result) ? claimOfLeaf(result) : this.#claimOfPassword(request, result, span),
    );
  }

  /** `untrusted` is why the client's certificate does not count, if it has one. */
  #claimOfPassword(
    request: LoginRequest,
    untrusted: Refusal | undefined,
    span: Span | undefined,
  ): Eventually<Claim | Refusal> {
    const { username, password, clientId } = request;
    if (username === undefined || password === undefined) {
      return untrusted ?? failure('missing-credentials', 'the CONNECT has no username or no password');
    }
    const token = parseToken(password, clientId);
    if (token) return this.#claimOfToken(token, span);
    const login = parseLogin(username, password, this.#singleTenant);
    // Some clients always send a username. If it is no login, the certificate's fault is the one to report.
    return isFailure(login) ? (untrusted ?? login) : this.#claimOfLogin(login, request, span);
  }

  async close(): Promise<void> {
    await Promise.all([this.#pool.close(), this.#bcryptPool.close()]);
  }

  #claimOfToken(token: Token, span: Span | undefined): Eventually<Claim | Refusal> {
    const used = { type: 'rpk', authId: token.authId, issuer: token.issuer } as const;
    const verify: Claim['verify'] = (secrets) => verifyToken(token, secrets, Date.now());
    return andThen(this.#lookups.tenant(token.tenantId, undefined, span), (record) =>
      isFailure(record) ? { ...record, authId: used.authId } : { record, used, validUntil: token.validUntil, verify },
    );
  }

  #claimOfLogin(
    login: Login,
    { address, departure }: LoginRequest,
    span: Span | undefined,
  ): Eventually<Claim | Refusal> {
    const used = { type: 'hashed-password', authId: login.authId } as const;
    const verify: Claim['verify'] = (secrets) => {
      const usable = secrets.filter((secret) => secret[LOOPBACK_ONLY] !== true || namesLoopback(address));
      return usable.length === 0 && secrets.length > 0
        ? NOT_FROM_HERE
        : this.#passwords.verify(login, usable, departure);
    };
    const shownAuthId = shownName(login.authId);
    return andThen(this.#lookups.tenant(login.tenantId, undefined, span), (record) =>
      isFailure(record) ? { ...record, authId: shownAuthId } : { record, used, shownAuthId, verify },
    );
  }
}
