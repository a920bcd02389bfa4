import type { Settings } from '../../../config/settings.ts';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { ConnectRequest, Refusal } from '../../../mailboxes/registry.ts';
import type { RegistryLookups } from '../lookups.ts';
import { Certificates, claimOfLeaf } from './certificates.ts';
import type { Claim } from './claim.ts';
import { CryptoPool } from './crypto-pool.ts';
import { type Login, parseLogin } from './login.ts';
import { Passwords } from './passwords.ts';
import { parseToken, type Token, verifyToken } from './token.ts';

/** Picks the credentials of a CONNECT: a trusted certificate, else a token, else a password. */
export class Authenticator {
  readonly #singleTenant: boolean;
  readonly #lookups: RegistryLookups;
  readonly #pool: CryptoPool;
  readonly #certificates: Certificates;
  readonly #passwords: Passwords;

  constructor({ mqtt: { singleTenant, maxBcryptCost }, runtime }: Settings, lookups: RegistryLookups) {
    this.#pool = new CryptoPool(runtime.registryActors);
    this.#singleTenant = singleTenant;
    this.#lookups = lookups;
    this.#certificates = new Certificates(lookups, this.#pool);
    this.#passwords = new Passwords(this.#pool, maxBcryptCost);
  }

  get depth(): number {
    return this.#certificates.depth + this.#passwords.depth;
  }

  async claimOf(request: ConnectRequest): Promise<Claim | Refusal> {
    const { certificates, username, password, clientId } = request;
    const trusted = certificates.length > 0 ? await this.#certificates.trust(request) : undefined;
    if (trusted && !isFailure(trusted)) return claimOfLeaf(trusted);
    if (username === undefined || password === undefined) {
      return trusted ?? failure('missing-credentials', 'the CONNECT has no username or no password');
    }
    const token = parseToken(password, clientId);
    if (token) return this.#claimOfToken(token);
    const login = parseLogin(username, password, this.#singleTenant);
    // Some clients always send a username. If it is no login, the certificate's fault is the one to report.
    return isFailure(login) ? (trusted ?? login) : this.#claimOfLogin(login);
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  async #claimOfToken(token: Token): Promise<Claim | Failure> {
    const record = await this.#lookups.tenant(token.tenantId);
    if (isFailure(record)) return record;
    return {
      record,
      used: { type: 'rpk', authId: token.authId, issuer: token.issuer },
      validUntil: token.validUntil,
      verify: (secrets) => verifyToken(token, secrets, Date.now()),
    };
  }

  async #claimOfLogin(login: Login): Promise<Claim | Failure> {
    const record = await this.#lookups.tenant(login.tenantId);
    if (isFailure(record)) return record;
    return {
      record,
      used: { type: 'hashed-password', authId: login.authId },
      verify: (secrets) => this.#passwords.verify(login, secrets),
    };
  }
}
