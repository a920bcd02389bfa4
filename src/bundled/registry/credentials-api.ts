import { z } from 'zod';
import { isObject, isTooDeep, MAX_JSON_DEPTH } from '../../hono/json.ts';
import { FIND_REVOKED, MAX_CERTIFICATES_ASKED } from '../../mailboxes/crls.ts';
import { type LoginAnswer, type LoginsReply, MAX_LOGIN_ANSWER_BYTES, MAX_LOGINS } from '../../mailboxes/logins.ts';
import { ASSERTION_MAX_AGE_SECONDS, assertionOf } from './assertion.ts';
import { jsonOf, NOT_FOUND, type Operation, readJson, text } from './operation.ts';
import type { Provisioning } from './provisioning.ts';
import { CERTIFICATE_TYPE, isEnabled, type OwnedCredential, type StoredTenant, type Unstored } from './records.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

const CREDENTIALS_MAX_AGE_SECONDS = 180;
const QUERY_KEYS = ['type', 'auth-id'];
/** The levels of a `LoginsReply` around an answer. */
const LEVELS_AROUND_ANSWER = 2;

const crlQuery = z.object({ certificates: z.array(z.string()).max(MAX_CERTIFICATES_ASKED) });
const loginsQuery = z.object({ queries: z.array(z.custom<Query>(isObject)).max(MAX_LOGINS) });

type Query = Record<string, unknown>;

/** Gives a tenant with the CAs that are valid now. */
type TenantLookup = (id: string) => Promise<StoredTenant | undefined>;

/** Hono's Credentials API, and our own that answers a batch of logins. */
export class CredentialsApi {
  readonly operations: Record<string, Operation> = {
    get: (request, tenantId) => this.#getCredentials(request, tenantId),
    [FIND_REVOKED]: (request, tenantId) => this.#findRevoked(request, tenantId),
  };
  readonly loginOperations: Record<string, Operation> = {
    get: (request, tenantId) => this.#getLogins(request, tenantId),
  };
  readonly #store: Store;
  readonly #provisioning: Provisioning;
  readonly #unstored: Unstored | undefined;
  readonly #tenant: TenantLookup;

  constructor(store: Store, provisioning: Provisioning, unstored: Unstored | undefined, tenant: TenantLookup) {
    this.#store = store;
    this.#provisioning = provisioning;
    this.#unstored = unstored;
    this.#tenant = tenant;
  }

  async #findRevoked(request: ServedRequest, tenantId: string): Promise<ServedReply> {
    const revoked = await this.#store.crls.revoked(tenantId, readJson(crlQuery, request).certificates);
    return { status: 200, body: { revoked }, maxAgeSeconds: CREDENTIALS_MAX_AGE_SECONDS };
  }

  async #getCredentials(request: ServedRequest, tenantId: string): Promise<ServedReply> {
    const query = jsonOf(request);
    const known = await this.#find(tenantId, query);
    let found = known;
    if (known === undefined && offersCertificate(query)) {
      const certificate = Buffer.from(text(query, 'client-certificate'), 'base64');
      found = await this.#provisioning.addCertificateHolder(
        tenantId,
        await this.#tenant(tenantId),
        text(query, 'auth-id'),
        certificate,
      );
    }
    const body = usablePart(found, query);
    if (body === undefined) return NOT_FOUND;
    await this.#provisioning.announce(tenantId, body['device-id']);
    return { status: known ? 200 : 201, body, maxAgeSeconds: CREDENTIALS_MAX_AGE_SECONDS };
  }

  async #getLogins(request: ServedRequest, tenantId: string): Promise<ServedReply> {
    const { queries } = readJson(loginsQuery, request);
    // The Credentials API will meet the same error, and report it for that login alone.
    const answers = await Promise.all(queries.map((query) => this.#logIn(tenantId, query).catch(() => 'ask' as const)));
    const body: LoginsReply = { answers, assertionMaxAge: ASSERTION_MAX_AGE_SECONDS };
    return { status: 200, body, maxAgeSeconds: CREDENTIALS_MAX_AGE_SECONDS };
  }

  async #logIn(tenantId: string, query: Query): Promise<LoginAnswer> {
    const { devices } = this.#store;
    const known = await this.#find(tenantId, query);
    const credentials = usablePart(known, query);
    if (credentials === undefined) return known === undefined && offersCertificate(query) ? 'ask' : 'unknown';
    const deviceId = credentials['device-id'];
    const [device, isUnannounced] = await Promise.all([
      devices.get(tenantId, deviceId),
      this.#provisioning.owesEvent(tenantId, deviceId),
    ]);
    const via = device !== undefined && isEnabled(device) && (await devices.gatewaysOf(tenantId, device));
    const answer = { credentials, assertion: via ? JSON.stringify(assertionOf(deviceId, device, via)) : undefined };
    if (isUnannounced || isTooDeep(answer, MAX_JSON_DEPTH - LEVELS_AROUND_ANSWER)) return 'ask';
    return Buffer.byteLength(JSON.stringify(answer)) > MAX_LOGIN_ANSWER_BYTES ? 'ask' : answer;
  }

  async #find(tenantId: string, query: Query): Promise<OwnedCredential | undefined> {
    const [type, authId] = [text(query, 'type'), text(query, 'auth-id')];
    return (await this.#store.credentials.find(tenantId, type, authId)) ?? this.#findUnstored(tenantId, type, authId);
  }

  async #findUnstored(tenantId: string, type: string, authId: string): Promise<OwnedCredential | undefined> {
    if (tenantId !== this.#unstored?.tenantId) return undefined;
    const found = this.#unstored.credentials.find((one) => one.type === type && one['auth-id'] === authId);
    const replaced =
      found && (await this.#store.credentials.of(tenantId, found['device-id'])).some((one) => one.type === type);
    return replaced ? undefined : found;
  }
}

/** For a device that may be provisioned. */
function offersCertificate(query: Query): boolean {
  return query.type === CERTIFICATE_TYPE && 'client-certificate' in query;
}

/** With only the secrets that are enabled. Undefined if the client cannot log in with any. */
function usablePart(found: OwnedCredential | undefined, query: Query): OwnedCredential | undefined {
  const secrets = found?.secrets.filter(isEnabled) ?? [];
  if (found === undefined || !isEnabled(found) || secrets.length === 0) return undefined;
  return contradicts(found.ext ?? {}, query) ? undefined : { ...found, enabled: true, secrets };
}

/** Whatever else a request says of its client, such as `client-id`, must agree with the credentials' `ext`. */
function contradicts(ext: Readonly<Record<string, unknown>>, query: Query): boolean {
  return Object.keys(ext).some(
    (key) => !QUERY_KEYS.includes(key) && Object.hasOwn(query, key) && ext[key] !== query[key],
  );
}
