import { z } from 'zod';
import { canonicalDn } from '../../hono/x509/dn.ts';
import { CRLS, FIND_REVOKED, MAX_CERTIFICATES_ASKED } from '../../mailboxes/crls.ts';
import { DeviceConnectionApi } from './device-connection-api.ts';
import { jsonOf, NOT_FOUND, type Operation, readJson, text } from './operation.ts';
import type { Provisioning } from './provisioning.ts';
import { CERTIFICATE_TYPE, isEnabled, type OwnedCredential, type StoredTenant, type TrustedCa } from './records.ts';
import { RegistryError } from './registry-error.ts';
import type { Handler, ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

const TENANT_MAX_AGE_SECONDS = 180;
const CREDENTIALS_MAX_AGE_SECONDS = 180;
const ASSERTION_MAX_AGE_SECONDS = 300;
const QUERY_KEYS = ['type', 'auth-id'];

const crlQuery = z.object({ certificates: z.array(z.string()).max(MAX_CERTIFICATES_ASKED) });

/** Ways to log in that are served but never stored, so that no other use of the same data can serve them. */
export interface Unstored {
  readonly tenantId: string;
  readonly trustedCa: TrustedCa;
  /** Each holds only while its device has no stored credentials of that type. */
  readonly credentials: readonly OwnedCredential[];
}

/** Hono's Tenant, Registration, Credentials and Device Connection APIs. */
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
    return (request) => {
      const { subject = '' } = request;
      if (!Object.hasOwn(operations, subject)) throw new RegistryError(400, 'unknown subject');
      return (operations[subject] as Operation)(request, tenantId);
    };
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
    const body = {
      'device-id': deviceId,
      via: via.length > 0 ? via : undefined,
      defaults: device.defaults,
      'downstream-message-mapper': device['downstream-message-mapper'],
      'upstream-message-mapper': device['upstream-message-mapper'],
    };
    return { status: 200, body, maxAgeSeconds: ASSERTION_MAX_AGE_SECONDS };
  }

  async #getCredentials(request: ServedRequest, tenantId: string): Promise<ServedReply> {
    const query = jsonOf(request);
    const [type, authId] = [text(query, 'type'), text(query, 'auth-id')];
    const known =
      (await this.#store.credentials.find(tenantId, type, authId)) ??
      (await this.#findUnstored(tenantId, type, authId));
    let found = known;
    if (known === undefined && type === CERTIFICATE_TYPE && 'client-certificate' in query) {
      const certificate = Buffer.from(text(query, 'client-certificate'), 'base64');
      found = await this.#provisioning.addCertificateHolder(
        tenantId,
        await this.#tenant(tenantId),
        authId,
        certificate,
      );
    }
    const secrets = found?.secrets.filter(isEnabled) ?? [];
    if (found === undefined || !isEnabled(found) || secrets.length === 0) return NOT_FOUND;
    if (contradicts(found.ext ?? {}, query)) return NOT_FOUND;
    await this.#provisioning.announce(tenantId, found['device-id']);
    const body = { ...found, enabled: true, secrets };
    return { status: known ? 200 : 201, body, maxAgeSeconds: CREDENTIALS_MAX_AGE_SECONDS };
  }

  async #findUnstored(tenantId: string, type: string, authId: string): Promise<OwnedCredential | undefined> {
    if (tenantId !== this.#unstored?.tenantId) return undefined;
    const found = this.#unstored.credentials.find((one) => one.type === type && one['auth-id'] === authId);
    const replaced =
      found && (await this.#store.credentials.of(tenantId, found['device-id'])).some((one) => one.type === type);
    return replaced ? undefined : found;
  }
}

/** Whatever else a request says of its client, such as `client-id`, must agree with the credentials' `ext`. */
function contradicts(ext: Readonly<Record<string, unknown>>, query: Record<string, unknown>): boolean {
  return Object.keys(ext).some(
    (key) => !QUERY_KEYS.includes(key) && Object.hasOwn(query, key) && ext[key] !== query[key],
  );
}
