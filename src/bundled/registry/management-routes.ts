import { randomUUID } from 'node:crypto';
import { checkedId } from './ids.ts';
import {
  createResource,
  deviceResource,
  type ManagedResource,
  readCredentials,
  readResource,
  removeResource,
  replaceCredentials,
  replaceResource,
  search,
  tenantResource,
} from './management.ts';
import { RegistryError } from './registry-error.ts';
import { removeDevices } from './removal.ts';
import { parseSearchQuery } from './search-query.ts';
import type { Store } from './store/store.ts';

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

/** The tenant, device and credentials operations of Hono's management API. */
export async function manage(store: Store, request: ManagementRequest): Promise<ManagementReply> {
  const { method, path } = request;
  const [collection, first, second] = path;
  if (collection === 'tenants' && path.length === 1 && method !== 'POST') {
    return method === 'GET' ? found(store, undefined, request) : notAllowed('GET, POST');
  }
  if (collection === 'devices' && path.length === 2 && method !== 'POST') {
    return manageAllDevices(store, checkedId('tenant', first as string), request);
  }
  const newId = method === 'POST' ? randomUUID() : undefined;
  const [tenantId, deviceId] = collection === 'tenants' ? [first ?? newId] : [first, second ?? newId];
  if (collection === 'tenants' && tenantId !== undefined && path.length <= 2) {
    return manageResource(tenantResource(store, checkedId('tenant', tenantId)), request);
  }
  if (tenantId !== undefined && deviceId !== undefined && path.length <= 3) {
    const ids = [checkedId('tenant', tenantId), checkedId('device', deviceId)] as const;
    if (collection === 'devices') return manageResource(deviceResource(store, ...ids), request);
    if (collection === 'credentials') return manageCredentials(store, ...ids, request);
  }
  throw new RegistryError(404, 'Use /v1/tenants/<tenant>, or /v1/devices or /v1/credentials with /<tenant>/<device>');
}

async function manageAllDevices(store: Store, tenantId: string, request: ManagementRequest): Promise<ManagementReply> {
  if (request.method === 'GET') return found(store, tenantId, request);
  if (request.method !== 'DELETE') return notAllowed('GET, POST, DELETE');
  // A script whose device id is empty, or that takes this for a search, must not empty the tenant.
  if (request.endsInSlash || request.parameters.size > 0) {
    throw new RegistryError(400, 'To delete all devices, end the path with the tenant id and give no parameters');
  }
  await removeDevices(store, tenantId);
  return { status: 204 };
}

async function found(store: Store, tenantId: string | undefined, request: ManagementRequest): Promise<ManagementReply> {
  return { status: 200, body: await search(store, tenantId, parseSearchQuery(request.parameters)) };
}

async function manageResource(
  resource: ManagedResource,
  { method, path, body, ifMatch }: ManagementRequest,
): Promise<ManagementReply> {
  switch (method) {
    case 'GET': {
      const { etag, record } = await readResource(resource);
      return { status: 200, headers: { etag }, body: record };
    }
    case 'POST': {
      const location = `/v1/${[...path.slice(0, resource.kind === 'tenant' ? 1 : 2), resource.id].map(encodeURIComponent).join('/')}`;
      return {
        status: 201,
        headers: { etag: await createResource(resource, body ?? {}), location },
        body: { id: resource.id },
      };
    }
    case 'PUT':
      return { status: 204, headers: { etag: await replaceResource(resource, body, ifMatch) } };
    case 'DELETE':
      await removeResource(resource, ifMatch);
      return { status: 204 };
    default:
      return notAllowed('GET, POST, PUT, DELETE');
  }
}

async function manageCredentials(
  store: Store,
  tenantId: string,
  deviceId: string,
  { method, body, ifMatch }: ManagementRequest,
): Promise<ManagementReply> {
  if (method === 'GET') {
    const { etag, record } = await readCredentials(store, tenantId, deviceId);
    return { status: 200, headers: { etag }, body: record };
  }
  if (method !== 'PUT') return notAllowed('GET, PUT');
  return { status: 204, headers: { etag: await replaceCredentials(store, tenantId, deviceId, body, ifMatch) } };
}

function notAllowed(allow: string): ManagementReply {
  return { status: 405, headers: { allow }, body: { error: `Use one of ${allow}` } };
}
