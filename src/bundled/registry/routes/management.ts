// The routes of Hono's management API.
import { randomUUID } from 'node:crypto';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { type HttpApp, zodValidator } from '../../../util/http-server.ts';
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
} from '../management.ts';
import { RegistryError } from '../registry-error.ts';
import { removeDevices } from '../removal.ts';
import { searchQuery } from '../search-query.ts';
import type { Store } from '../store/store.ts';
import { RECORD_SCHEMAS } from '../validation.ts';
import { described, devicePath, pageOf, tenantPath } from './schemas.ts';
import { requireHarmlessDefaults, requireOwner } from './tenant-writes.ts';

const FOR_TENANTS = { forTenants: true };
const ETAG = { etag: "The record's version" };
const headers = z.looseObject({ 'if-match': z.string().optional().describe('Fails with 412 unless this is the etag') });
const created = { 201: described(z.object({ id: z.string() }), 'Added', { ...ETAG, location: 'Its path' }) };
const replaced = { 204: described(z.undefined(), 'Replaced', ETAG) };
const deleted = { 204: described(z.undefined(), 'Deleted') };

/** The tenants, or the devices of a tenant. */
interface Collection {
  readonly name: 'Tenant' | 'Device';
  readonly config: { readonly forTenants: boolean };
  readonly url: string;
  readonly params: z.ZodType<Ids>;
  readonly memberUrl: string;
  readonly memberParams: z.ZodType<Ids>;
  readonly record: z.ZodType;
  /** One that `ids` does not name gets a random id. */
  member(ids: Ids): ManagedResource;
}

interface Ids {
  readonly tenant?: string;
  readonly device?: string;
}

export async function managementRoutes(app: HttpApp, { store }: { store: Store }): Promise<void> {
  // The operations check a body, as strictly and in the same words as an import.
  app.setValidatorCompiler<z.ZodType>((part) => (part.httpPart === 'body' ? () => true : zodValidator(part)));
  collectionRoutes(app, store, {
    name: 'Tenant',
    config: { forTenants: false },
    url: '/v1/tenants',
    params: z.object({}),
    memberUrl: '/v1/tenants/:tenant',
    memberParams: tenantPath,
    record: RECORD_SCHEMAS.tenant,
    member: ({ tenant = randomUUID() }) => tenantResource(store, tenant),
  });
  collectionRoutes(app, store, {
    name: 'Device',
    config: FOR_TENANTS,
    url: '/v1/devices/:tenant',
    params: tenantPath,
    memberUrl: '/v1/devices/:tenant/:device',
    memberParams: devicePath,
    record: RECORD_SCHEMAS.device,
    member: ({ tenant = '', device = randomUUID() }) => deviceResource(store, tenant, device),
  });
  app.delete(
    '/v1/devices/:tenant',
    { config: FOR_TENANTS, schema: { operationId: 'deleteAllDevices', params: tenantPath, response: deleted } },
    async ({ url, params }, reply) => {
      // A script whose device id is empty, or that takes this for a search, must not empty the tenant.
      if (/\/\??$|\?./.test(url)) {
        throw new RegistryError(400, 'To delete all devices, end the path with the tenant id and give no parameters');
      }
      await removeDevices(store, params.tenant);
      reply.code(204);
    },
  );
  credentialsRoutes(app, store);
}

function collectionRoutes(app: HttpApp, store: Store, collection: Collection): void {
  const { name, config, url, memberUrl, memberParams: params, record, member } = collection;
  const found = { 200: pageOf(z.intersection(record, z.looseObject({ id: z.string() }))) };
  const addition = { body: record, 'x-optional-body': true, response: created };

  async function add(request: FastifyRequest<{ Params: Ids }>, reply: FastifyReply): Promise<object> {
    const { params, body, tenantToken } = request;
    const resource = member(params);
    if (tenantToken) requireHarmlessDefaults(body, undefined);
    const etag = await createResource(resource, body ?? {});
    const parent = url.replace(':tenant', () => encodeURIComponent(params.tenant ?? ''));
    reply.code(201).headers({ etag, location: `${parent}/${encodeURIComponent(resource.id)}` });
    return { id: resource.id };
  }

  app.get(
    url,
    {
      config,
      schema: { operationId: `search${name}s`, params: collection.params, querystring: searchQuery, response: found },
    },
    ({ params, query }) => search(store, params.tenant, query),
  );
  app.post(
    url,
    { config, schema: { operationId: `add${name}WithRandomId`, params: collection.params, ...addition } },
    add,
  );
  app.post(memberUrl, { config, schema: { operationId: `add${name}`, params, ...addition } }, add);
  app.get(
    memberUrl,
    { config, schema: { operationId: `get${name}`, params, response: { 200: described(record, 'The record', ETAG) } } },
    async ({ params }, reply) => {
      const { etag, record } = await readResource(member(params));
      reply.header('etag', etag);
      return record;
    },
  );
  app.put(
    memberUrl,
    { config, schema: { operationId: `replace${name}`, params, headers, body: record, response: replaced } },
    async ({ params, headers, body, tenantToken }, reply) => {
      if (tenantToken) requireHarmlessDefaults(body, await member(params).get());
      reply.header('etag', await replaceResource(member(params), body, headers['if-match'])).code(204);
    },
  );
  app.delete(
    memberUrl,
    { config, schema: { operationId: `delete${name}`, params, headers, response: deleted } },
    async ({ params, headers }, reply) => {
      await removeResource(member(params), headers['if-match']);
      reply.code(204);
    },
  );
}

function credentialsRoutes(app: HttpApp, store: Store): void {
  const url = '/v1/credentials/:tenant/:device';
  const { credentials } = RECORD_SCHEMAS;
  const response = { 200: described(credentials, 'The credentials, without their hashes and keys', ETAG) };
  app.get(
    url,
    { config: FOR_TENANTS, schema: { operationId: 'getCredentials', params: devicePath, response } },
    async ({ params }, reply) => {
      const { etag, record } = await readCredentials(store, params.tenant, params.device);
      reply.header('etag', etag);
      return record;
    },
  );
  app.put(
    url,
    {
      config: FOR_TENANTS,
      schema: { operationId: 'replaceCredentials', params: devicePath, headers, body: credentials, response: replaced },
    },
    async ({ params: { tenant, device }, headers, body, tenantToken }, reply) => {
      if (tenantToken) await requireOwner(store, tenant, device);
      reply.header('etag', await replaceCredentials(store, tenant, device, body, headers['if-match'])).code(204);
    },
  );
}
