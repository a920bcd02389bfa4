import { canonicalDn } from '../../hono/x509/dn.ts';
import { CRLS } from '../../mailboxes/crls.ts';
import { LOGINS, MAX_LOGINS_REQUEST_BYTES } from '../../mailboxes/logins.ts';
import { ASSERTION_MAX_AGE_SECONDS, assertionOf } from './assertion.ts';
import { CredentialsApi } from './credentials-api.ts';
import { DeviceConnectionApi } from './device-connection-api.ts';
import { jsonOf, NOT_FOUND, type Operation, text } from './operation.ts';
import type { Provisioning } from './provisioning.ts';
import { isEnabled, type StoredTenant, type Unstored } from './records.ts';
import { RegistryError } from './registry-error.ts';
import type { Handler, ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

const TENANT_MAX_AGE_SECONDS = 180;

/** Hono's Tenant, Registration, Credentials and Device Connection APIs, and our own for logins. */
export class LookupApis {
  readonly #store: Store;
  readonly #provisioning: Provisioning;
  readonly #unstored: Unstored | undefined;
  readonly #apis = new Map<string | undefined, Record<string, Operation>>([
    ['tenant', { get: (request) => this.#getTenant(request) }],
    ['registration', { assert: (request, tenantId) => this.#assert(request, tenantId) }],
  ]);

  constructor(store: Store, provisioning: Provisioning, unstored: Unstored | undefined) {
    this.#store = store;
    this.#provisioning = provisioning;
    this.#unstored = unstored;
    const credentials = new CredentialsApi(store, provisioning, unstored, (id) => this.#tenant(id));
    this.#apis.set('credentials', credentials.operations).set(LOGINS, credentials.loginOperations);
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
}
