import type { MqttSettings } from '../config/settings.ts';
import { type Failure, failure, isFailure } from '../protocol/failure.ts';
import type { JsonObject } from '../protocol/model.ts';
import type { ConnectRequest, Refusal } from '../registry/api.ts';
import type { Directory } from '../registry/directory.ts';
import type { CredentialsQuery, TenantRecord } from '../registry/records.ts';
import { CryptoPool } from './crypto-pool.ts';
import { parseLogin } from './login.ts';
import { Passwords } from './passwords.ts';

/** Who a client says it is, in a tenant that the registry knows. */
export interface Claim {
  readonly record: TenantRecord;
  readonly query: CredentialsQuery;
  readonly validUntil: number | undefined;
  /** Checks the client's proof against the secrets that are in date. */
  verify(secrets: readonly JsonObject[]): Promise<Failure | undefined> | undefined;
}

/** Picks the credentials of a CONNECT: a certificate, else a token, else a password. */
export class Authenticator {
  readonly #singleTenant: boolean;
  readonly #directory: Directory;
  readonly #pool = new CryptoPool();
  readonly #passwords: Passwords;

  constructor({ singleTenant, maxBcryptCost }: MqttSettings, directory: Directory) {
    this.#singleTenant = singleTenant;
    this.#directory = directory;
    this.#passwords = new Passwords(this.#pool, maxBcryptCost);
  }

  get depth(): number {
    return this.#passwords.depth;
  }

  async claimOf(request: ConnectRequest): Promise<Claim | Refusal> {
    const { username, password, clientId } = request;
    if (username === undefined || password === undefined) {
      return failure('missing-credentials', 'the CONNECT has no username or no password');
    }
    const login = parseLogin(username, password, this.#singleTenant);
    if (isFailure(login)) return login;
    const record = await this.#directory.tenant(login.tenantId);
    if (isFailure(record)) return record;
    const query = { type: 'hashed-password', 'auth-id': login.authId, 'client-id': clientId } as const;
    return { record, query, validUntil: undefined, verify: (secrets) => this.#passwords.verify(login, secrets) };
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}
