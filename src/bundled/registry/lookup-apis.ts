import { z } from 'zod';
import { isObject, isTooDeep, MAX_JSON_DEPTH } from '../../hono/json.ts';
import { canonicalDn } from '../../hono/x509/dn.ts';
import { CRLS, FIND_REVOKED, MAX_CERTIFICATES_ASKED } from '../../mailboxes/crls.ts';
import {
  LOGINS,
  type LoginAnswer,
  type LoginsReply,
  MAX_LOGIN_ANSWER_BYTES,
  MAX_LOGINS,
  MAX_LOGINS_REQUEST_BYTES,
} from '../../mailboxes/logins.ts';
import { DeviceConnectionApi } from './device-connection-api.ts';
import { jsonOf, NOT_FOUND, type Operation, readJson, text } from './operation.ts';
import type { Provisioning } from './provisioning.ts';
import {
  CERTIFICATE_TYPE,
  isEnabled,
  type OwnedCredential,
  type StoredDevice,
  type StoredTenant,
  type TrustedCa,
} from './records.ts';
import { RegistryError } from './registry-error.ts';
import type { Handler, ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

const TENANT_MAX_AGE_SECONDS = 180;
const CREDENTIALS_MAX_AGE_SECONDS = 180;
const ASSERTION_MAX_AGE_SECONDS = 300;
const QUERY_KEYS = ['type', 'auth-id'];
/** The levels of a `LoginsReply` around an answer. */
const LEVELS_AROUND_ANSWER = 2;

const crlQuery = z.object({ certificates: z.array(z.string()).max(MAX_CERTIFICATES_ASKED) });
const loginsQuery = z.object({ queries: z.array(z.custom<Query>(isObject)).max(MAX_LOGINS) });

type Query = Record<string, unknown>;

/** Ways to log in that are served but never stored, so that no other use of the same data can serve them. */
export interface Unstored {
  readonly tenantId: string;
  readonly trustedCa: TrustedCa;
  /** Each holds only while its device has no stored credentials of that type. */
  readonly credentials: readonly OwnedCredential[];
}

/** Hono's Tenant, Registration, Credentials and Device Connection APIs, and our own for logins. */
export class LookupApis {
  readonly #store: Store;
  readonly #provisioning: Provisioning;
  readonly #unstored: Unstored | undefined;
  readonly #apis = new Map<string | undefined, Record<string, Operation>>([
    ['tenant', { get: (request) => this.#getTenant(request) }],
    ['registration', { assert: (request, tenantId) => this.#assert(request, tenantId) }],
    [
      'credentials',
      {
        get: (request, tenantId) => this.#getCredentials(request, tenantId),
        [FIND_REVOKED]: (request, tenantId) => this.#findRevoked(request, tenantId),
      },
    ],
    [LOGINS, { get: (request, tenantId) => this.#getLogins(request, tenantId) }],
  ]);

  constructor(store: Store, provisioning: Provisioning, unstored: Unstored | undefined) {
    this.#store = store;
    this.#provisioning = provisioning;
    this.#unstored = unstored;
    this.#apis.set('device_con', new DeviceConnectionApi(store).operations);
  }

  readonly handlerOf = (address: string): Handler | undefined => {
    const [api, tenantId = ''] = address.split('/');
    const operations = this.#apis.get(api);
    if (operations === undefined || (api !== 'tenant' && tenantId === '')) return undefined;
    const handler: Handler = (request) => {
      const { subject = '' } = request;
      if (!Object.hasOwn(operations, subject)) throw new RegistryError(400, 'unknown subject');
      return (operations[subject] as Operation)(request, tenantId);
    };
    return api === LOGINS ? Object.assign(handler, { maxRequestBytes: MAX_LOGINS_REQUEST_BYTES }) : handler;
  };

  async #getTenant(request: ServedRequest): Promise<ServedReply> {
    const query = jsonOf(request);
    const id =
      'tenant-id' in query
        ? await this.#idOfName(text(query, 'tenant-id'))
        : await this.#idOfCa(text(query, 'subject-dn'));
    const tenant = id === undefined ? undefined : await this.#tenant(id);
    if (id === undefined || tenant === undefined) return NOT_FOUND;
    const body = { enabled: true, ...tenant, 'tenant-id': id, [CRLS]: await this.#store.crls.summary(id) };
    return { status: 200, body, maxAgeSeconds: TENANT_MAX_AGE_SECONDS };
  }

  async #findRevoked(request: ServedRequest, tenantId: string): Promise<ServedReply> {
    const revoked = await this.#store.crls.revoked(tenantId, readJson(crlQuery, request).certificates);
    return { status: 200, body: { revoked }, maxAgeSeconds: CREDENTIALS_MAX_AGE_SECONDS };
  }

  async #idOfName(name: string): Promise<string> {
    return (await this.#store.tenants.idOfAlias(name)) ?? name;
  }

  /** A CA that several tenants share names none of them. */
  async #idOfCa(subjectDn: string): Promise<string | undefined> {
    const [id, another] = await this.#store.tenants.idsTrusting(subjectDn);
    if (id !== undefined) return another === undefined ? id : undefined;
    const unstored = this.#unstored;
    const isUnstored = unstored && canonicalDn(subjectDn) === canonicalDn(unstored.trustedCa['subject-dn']);
    return isUnstored ? unstored.tenantId : undefined;
  }

  /** With only the CAs that are valid now, and without their dates. */
  async #tenant(id: string): Promise<StoredTenant | undefined> {
    const tenant = await this.#store.tenants.get(id);
    if (tenant === undefined) return undefined;
    const now = Date.now();
    const cas = [
      ...(tenant['trusted-ca'] ?? []),
      ...(id === this.#unstored?.tenantId ? [this.#unstored.trustedCa] : []),
    ];
    const valid = cas.flatMap(({ 'not-before': from, 'not-after': until, ...ca }) =>
      (from && Date.parse(from) > now) || (until && Date.parse(until) < now) ? [] : [ca],
    );
    return { ...tenant, 'trusted-ca': valid.length > 0 ? valid : undefined };
  }

  async #assert({ properties }: ServedRequest, tenantId: string): Promise<ServedReply> {
    const { devices } = this.#store;
    const deviceId = text(properties, 'device_id');
    const gatewayId = properties.gateway_id == null ? undefined : text(properties, 'gateway_id');
    const device =
      (await devices.get(tenantId, deviceId)) ??
      (gatewayId === undefined ? undefined : await this.#provisioning.addEdgeDevice(tenantId, deviceId, gatewayId));
    if (device === undefined || !isEnabled(device)) return NOT_FOUND;
    const via = await devices.gatewaysOf(tenantId, device);
    if (gatewayId !== undefined && !(via.includes(gatewayId) && isEnabled(await devices.get(tenantId, gatewayId)))) {
      return { status: 403 };
    }
    await this.#provisioning.announce(tenantId, deviceId);
    return { status: 200, body: assertionOf(deviceId, device, via), maxAgeSeconds: ASSERTION_MAX_AGE_SECONDS };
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

function assertionOf(deviceId: string, device: StoredDevice, via: readonly string[]): object {
  return {
    'device-id': deviceId,
    via: via.length > 0 ? via : undefined,
    defaults: device.defaults,
    'downstream-message-mapper': device['downstream-message-mapper'],
    'upstream-message-mapper': device['upstream-message-mapper'],
  };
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
