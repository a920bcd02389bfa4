import { createHash, randomUUID } from 'node:crypto';
import { checkedId, checkedNewId } from './ids.ts';
import { CREDENTIAL_KEYS, checkKeys, DEVICE_KEYS, type Level, TENANT_KEYS } from './keys.ts';
import { requireUsableNames } from './logins.ts';
import { storedJson } from './nesting.ts';
import { hasherFor } from './passwords.ts';
import { quoted, RegistryError } from './registry-error.ts';
import { removeDevices, removeTenant } from './removal.ts';
import { parseSearchQuery } from './search-query.ts';
import { requireUsableSecrets, withHashedPasswords, withoutSecrets, withStoredSecrets } from './secrets.ts';
import type { Store } from './store/store.ts';
import { parseCredentials, parseDevice, parseTenant } from './validation.ts';

export interface ManagementRequest {
  readonly method: string;
  /** Decoded, without the leading `v1`. */
  readonly path: readonly string[];
  readonly endsInSlash: boolean;
  readonly parameters: URLSearchParams;
  readonly ifMatch: string | undefined;
  readonly body: unknown;
}

export interface ManagementReply {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: unknown;
}

/** A tenant or a device, whether or not it exists. */
interface ManagedResource {
  readonly kind: 'tenant' | 'device';
  readonly id: string;
  readonly path: readonly string[];
  get(): object | undefined;
  put(body: unknown): void;
  /** `check` runs in the transaction that starts the removal, and may throw. */
  remove(check: () => void): Promise<void>;
}

/** The tenant, device and credentials operations of Hono's management API. */
export async function manage(store: Store, request: ManagementRequest): Promise<ManagementReply> {
  const { method, path } = request;
  const [collection, first, second] = path;
  if (collection === 'tenants' && path.length === 1 && method !== 'POST') {
    return method === 'GET' ? search(store, undefined, request) : notAllowed('GET, POST');
  }
  if (collection === 'devices' && path.length === 2 && method !== 'POST') {
    return manageAllDevices(store, checkedId('tenant', first as string), request);
  }
  const newId = method === 'POST' ? randomUUID() : undefined;
  const [tenantId, deviceId] = collection === 'tenants' ? [first ?? newId] : [first, second ?? newId];
  if (collection === 'tenants' && tenantId !== undefined && path.length <= 2) {
    return manageResource(store, tenantResource(store, checkedId('tenant', tenantId)), request);
  }
  if (tenantId !== undefined && deviceId !== undefined && path.length <= 3) {
    const ids = [checkedId('tenant', tenantId), checkedId('device', deviceId)] as const;
    if (collection === 'devices') return manageResource(store, deviceResource(store, ...ids), request);
    if (collection === 'credentials') return manageCredentials(store, ...ids, request);
  }
  throw new RegistryError(404, 'Use /v1/tenants/<tenant>, or /v1/devices or /v1/credentials with /<tenant>/<device>');
}

async function manageAllDevices(store: Store, tenantId: string, request: ManagementRequest): Promise<ManagementReply> {
  if (request.method === 'GET') return search(store, tenantId, request);
  if (request.method !== 'DELETE') return notAllowed('GET, POST, DELETE');
  // A script whose device id is empty, or that takes this for a search, must not empty the tenant.
  if (request.endsInSlash || request.parameters.size > 0) {
    throw new RegistryError(400, 'To delete all devices, end the path with the tenant id and give no parameters');
  }
  await removeDevices(store, tenantId);
  return { status: 204 };
}

/** Among the devices of a tenant, or else among the tenants. */
function search(store: Store, tenantId: string | undefined, { parameters }: ManagementRequest): ManagementReply {
  const query = parseSearchQuery(parameters);
  const get = (id: string) => (tenantId === undefined ? store.tenants.get(id) : store.devices.get(tenantId, id));
  return store.read(() => {
    const { total, ids } = tenantId === undefined ? store.search.tenants(query) : store.search.devices(tenantId, query);
    if (total === 0) throw new RegistryError(404, 'Nothing matches');
    return { status: 200, body: { total, result: ids.map((id) => ({ enabled: true, ...get(id), id })) } };
  });
}

function tenantResource(store: Store, id: string): ManagedResource {
  const { tenants } = store;
  return {
    kind: 'tenant',
    id,
    path: ['tenants', id],
    get: () => tenants.get(id),
    put(body) {
      const tenant = parseTenant(withKnownKeys(TENANT_KEYS, body));
      const adapters = (tenant.adapters as object[] | undefined)?.map((adapter) => ({ enabled: false, ...adapter }));
      tenants.put(id, { ...tenant, adapters });
    },
    remove: (check) => removeTenant(store, id, check),
  };
}

function deviceResource(store: Store, tenantId: string, id: string): ManagedResource {
  const { devices } = store;
  return {
    kind: 'device',
    id,
    path: ['devices', tenantId, id],
    get: () => devices.get(tenantId, id),
    put: (body) => devices.put(tenantId, id, parseDevice(withKnownKeys(DEVICE_KEYS, body))),
    remove: (check) =>
      store.writeInTurn(() => {
        check();
        devices.remove(tenantId, id);
      }),
  };
}

async function manageResource(
  store: Store,
  resource: ManagedResource,
  request: ManagementRequest,
): Promise<ManagementReply> {
  const { kind, id } = resource;
  const existing = (): object => {
    const record = resource.get();
    if (record === undefined) throw new RegistryError(404, `There is no ${kind} ${quoted(id)}`);
    return record;
  };
  switch (request.method) {
    case 'GET': {
      const record = existing();
      return { status: 200, headers: { etag: etagOf(record) }, body: { enabled: true, ...record } };
    }
    case 'POST':
      checkedNewId(kind, id);
      return store.writeInTurn(() => {
        if (resource.get()) throw new RegistryError(409, `The ${kind} ${quoted(id)} exists already`);
        resource.put(request.body ?? {});
        const location = `/v1/${resource.path.map(encodeURIComponent).join('/')}`;
        return { status: 201, headers: { etag: etagOf(existing()), location }, body: { id } };
      });
    case 'PUT':
      return store.writeInTurn(() => {
        requireMatch(request, existing());
        resource.put(request.body);
        return { status: 204, headers: { etag: etagOf(existing()) } };
      });
    case 'DELETE':
      await resource.remove(() => requireMatch(request, existing()));
      return { status: 204 };
    default:
      return notAllowed('GET, POST, PUT, DELETE');
  }
}

async function manageCredentials(
  store: Store,
  tenantId: string,
  deviceId: string,
  request: ManagementRequest,
): Promise<ManagementReply> {
  const stored = () => store.credentials.of(tenantId, deviceId);
  if (request.method === 'GET') {
    const credentials = stored();
    if (credentials.length === 0 && store.devices.get(tenantId, deviceId) === undefined) {
      throw new RegistryError(404, `There is no device ${quoted(deviceId)}`);
    }
    return { status: 200, headers: { etag: etagOf(credentials) }, body: credentials.map(withoutSecrets) };
  }
  if (request.method !== 'PUT') return notAllowed('GET, PUT');
  const parsed = parseCredentials(withKnownKeys(CREDENTIAL_KEYS, request.body));
  for (const one of parsed) requireUsableNames(tenantId, one);
  const given = await Array.fromAsync(parsed, (one) => withHashedPasswords(one, hasherFor('bcrypt')));
  return store.writeInTurn(() => {
    const before = stored();
    requireMatch(request, before);
    const credentials = given.map((one) => withStoredSecrets(one, before));
    for (const one of credentials) requireUsableSecrets(one);
    store.credentials.put(tenantId, deviceId, credentials);
    return { status: 204, headers: { etag: etagOf(stored()) } };
  });
}

/** A reply has no place for warnings. */
function withKnownKeys(keys: Level, body: unknown): unknown {
  checkKeys(keys, body, () => {});
  return body;
}

function notAllowed(allow: string): ManagementReply {
  return { status: 405, headers: { allow }, body: { error: `Use one of ${allow}` } };
}

/** A digest of the record in the shape of Hono's versions, so that none has to be stored. */
function etagOf(record: object): string {
  const digest = createHash('sha256').update(storedJson(record)).digest('hex');
  return digest.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
}

function requireMatch({ ifMatch }: ManagementRequest, record: object): void {
  const accepted = ifMatch?.split(',').map((tag) => tag.trim().replaceAll('"', ''));
  if (accepted && !accepted.includes('*') && !accepted.includes(etagOf(record))) {
    throw new RegistryError(412, 'The record has changed since it was read');
  }
}
