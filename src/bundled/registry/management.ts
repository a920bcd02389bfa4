// The tenant, device and credentials operations of Hono's management API. Those that write return the new ETag.
import { createHash } from 'node:crypto';
import { checkedNewId } from './ids.ts';
import { CREDENTIAL_KEYS, checkKeys, DEVICE_KEYS, type Level, TENANT_KEYS } from './keys.ts';
import { requireUsableNames } from './logins.ts';
import { storedJson } from './nesting.ts';
import { hasherFor } from './passwords.ts';
import { noSuchDevice, quoted, RegistryError } from './registry-error.ts';
import { removeDevice, removeTenant } from './removal.ts';
import type { SearchQuery } from './search-query.ts';
import { requireUsableSecrets, withHashedPasswords, withoutSecrets, withStoredSecrets } from './secrets.ts';
import type { WriteOptions } from './store/session.ts';
import type { Store } from './store/store.ts';
import { parseCredentials, parseDevice, parseTenant } from './validation.ts';

/** The `If-Match` header. */
type IfMatch = string | undefined;

interface Versioned {
  readonly etag: string;
  readonly record: object;
}

/** A tenant or a device, whether or not it exists. */
export interface ManagedResource {
  readonly store: Store;
  readonly kind: 'tenant' | 'device';
  readonly id: string;
  /** For a write that changes it. */
  readonly scope: WriteOptions;
  get(): Promise<object | undefined>;
  put(body: unknown): Promise<void>;
  /** `check` runs in the transaction that starts the removal, and may throw. */
  remove(check: () => Promise<void>): Promise<void>;
}

/** Among the devices of a tenant, or else among the tenants. */
export async function search(
  store: Store,
  tenantId: string | undefined,
  query: SearchQuery,
): Promise<{ total: number; result: object[] }> {
  const get = (id: string) => (tenantId === undefined ? store.tenants.get(id) : store.devices.get(tenantId, id));
  return store.read(async () => {
    const { total, ids } = await (tenantId === undefined
      ? store.search.tenants(query)
      : store.search.devices(tenantId, query));
    if (total === 0) throw new RegistryError(404, 'Nothing matches');
    return { total, result: await Array.fromAsync(ids, async (id) => ({ enabled: true, ...(await get(id)), id })) };
  });
}

export function tenantResource(store: Store, id: string): ManagedResource {
  const { tenants } = store;
  return {
    store,
    kind: 'tenant',
    id,
    scope: {},
    get: () => tenants.get(id),
    put(body) {
      const tenant = parseTenant(withKnownKeys(TENANT_KEYS, body));
      const adapters = (tenant.adapters as object[] | undefined)?.map((adapter) => ({ enabled: false, ...adapter }));
      return tenants.put(id, { ...tenant, adapters });
    },
    remove: (check) => removeTenant(store, id, check),
  };
}

export function deviceResource(store: Store, tenantId: string, id: string): ManagedResource {
  const { devices } = store;
  const scope = { tenant: tenantId };
  return {
    store,
    kind: 'device',
    id,
    scope,
    get: () => devices.get(tenantId, id),
    put: (body) => devices.put(tenantId, id, parseDevice(withKnownKeys(DEVICE_KEYS, body))),
    remove: (check) => store.write(() => check().then(() => removeDevice(store, tenantId, id)), scope),
  };
}

export async function readResource(resource: ManagedResource): Promise<Versioned> {
  const record = await existing(resource);
  return { etag: etagOf(record), record: { enabled: true, ...record } };
}

export async function createResource(resource: ManagedResource, body: unknown): Promise<string> {
  const { store, kind, id } = resource;
  checkedNewId(kind, id);
  return store.write(async () => {
    if (await resource.get()) throw new RegistryError(409, `The ${kind} ${quoted(id)} exists already`);
    await resource.put(body);
    return etagOf(await existing(resource));
  }, resource.scope);
}

export function replaceResource(resource: ManagedResource, body: unknown, ifMatch: IfMatch): Promise<string> {
  return resource.store.write(async () => {
    requireMatch(ifMatch, await existing(resource));
    await resource.put(body);
    return etagOf(await existing(resource));
  }, resource.scope);
}

export function removeResource(resource: ManagedResource, ifMatch: IfMatch): Promise<void> {
  return resource.remove(async () => requireMatch(ifMatch, await existing(resource)));
}

export async function readCredentials(store: Store, tenantId: string, deviceId: string): Promise<Versioned> {
  const credentials = await store.credentials.of(tenantId, deviceId);
  if (credentials.length === 0 && (await store.devices.get(tenantId, deviceId)) === undefined) {
    throw noSuchDevice(tenantId, deviceId);
  }
  return { etag: etagOf(credentials), record: credentials.map(withoutSecrets) };
}

export async function replaceCredentials(
  store: Store,
  tenantId: string,
  deviceId: string,
  body: unknown,
  ifMatch: IfMatch,
): Promise<string> {
  const stored = () => store.credentials.of(tenantId, deviceId);
  const parsed = parseCredentials(withKnownKeys(CREDENTIAL_KEYS, body));
  for (const one of parsed) requireUsableNames(tenantId, one);
  const given = await Array.fromAsync(parsed, (one) => withHashedPasswords(one, hasherFor('bcrypt')));
  return store.write(
    async () => {
      const before = await stored();
      requireMatch(ifMatch, before);
      const credentials = given.map((one) => withStoredSecrets(one, before));
      for (const one of credentials) requireUsableSecrets(one);
      await store.credentials.put(tenantId, deviceId, credentials);
      return etagOf(await stored());
    },
    { tenant: tenantId },
  );
}

async function existing({ kind, id, get }: ManagedResource): Promise<object> {
  const record = await get();
  if (record === undefined) throw new RegistryError(404, `There is no ${kind} ${quoted(id)}`);
  return record;
}

/** A reply has no place for warnings. */
function withKnownKeys(keys: Level, body: unknown): unknown {
  checkKeys(keys, body, () => {});
  return body;
}

/** A digest of the record in the shape of Hono's versions, so that none has to be stored. */
function etagOf(record: object): string {
  const digest = createHash('sha256').update(storedJson(record)).digest('hex');
  return digest.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
}

function requireMatch(ifMatch: IfMatch, record: object): void {
  const accepted = ifMatch?.split(',').map((tag) => tag.trim().replaceAll('"', ''));
  if (accepted && !accepted.includes('*') && !accepted.includes(etagOf(record))) {
    throw new RegistryError(412, 'The record has changed since it was read');
  }
}
