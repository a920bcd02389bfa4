import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import test from 'ava';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { describedClient } from '../../../support/openapi.ts';
import { issue } from '../../../support/pki.ts';

test('the description is valid OpenAPI 3.1', async (t) => {
  const { http } = await registryInProcess(t, { commands: true });
  const validator = new Validator();
  t.deepEqual(await validator.validate((await http('GET', '/v1/openapi.json')).body), { valid: true });
  t.is(validator.version, '3.1');
});

test('real requests and replies of every operation fit the description', async (t) => {
  const { description, succeeded, request } = await describedClient(
    t,
    (await registryInProcess(t, { commands: true })).http,
  );
  const cert = issue([{ CN: 'pump' }]).der.toString('base64');
  const tenant = {
    alias: 'short',
    adapters: [{ type: 'hono-mqtt', enabled: true }],
    'trusted-ca': [{ cert }],
    'resource-limits': { 'data-volume': { 'max-bytes': 5, 'effective-since': '2030-01-01T00:00:00Z' } },
  };
  const credentials = [
    { type: 'hashed-password', 'auth-id': 'p1', secrets: [{ 'pwd-plain': 'pw' }] },
    { type: 'x509-cert', cert },
  ];
  const query = new URLSearchParams({
    pageSize: '5',
    pageOffset: '0',
    filterJson: '{"field":"/id","value":"p*"}',
    sortJson: '{"field":"/id"}',
    isGateway: 'false',
  });
  const command = { devices: ['pump'], name: 'open', payload: 'now', ttl: 60 };
  const steps = [
    [200, 'GET', '/v1/openapi.json'],
    [201, 'POST', '/v1/tenants'],
    [201, 'POST', '/v1/tenants/acme', tenant],
    [409, 'POST', '/v1/tenants/acme'],
    [204, 'PUT', '/v1/tenants/acme', tenant, { 'if-match': '*' }],
    [200, 'GET', '/v1/tenants/acme'],
    [200, 'GET', '/v1/tenants'],
    [201, 'POST', '/v1/devices/acme'],
    [201, 'POST', '/v1/devices/acme/pump', { via: ['hub'], ext: { floor: 2 } }],
    [204, 'PUT', '/v1/devices/acme/pump', { enabled: false, defaults: { ttl: 5 } }],
    [400, 'PUT', '/v1/devices/acme/pump', { enabled: 'no' }],
    [200, 'GET', '/v1/devices/acme/pump'],
    [200, 'GET', `/v1/devices/acme?${query}`],
    [204, 'PUT', '/v1/credentials/acme/pump', credentials],
    [200, 'GET', '/v1/credentials/acme/pump'],
    [200, 'GET', '/v1/status/acme/pump'],
    [200, 'GET', '/v1/status/acme?silent-for=60&connected=false'],
    [202, 'POST', '/v1/commands/acme', command, { 'idempotency-key': 'first' }],
    [200, 'GET', '/v1/commands/acme?device=pump'],
    [200, 'GET', '/v1/commands/acme/$id?wait=0'],
    [200, 'DELETE', '/v1/commands/acme/$id'],
    [412, 'DELETE', '/v1/devices/acme/pump', undefined, { 'if-match': 'stale' }],
    [204, 'DELETE', '/v1/devices/acme/pump'],
    [204, 'DELETE', '/v1/devices/acme'],
    [204, 'DELETE', '/v1/tenants/acme'],
    [404, 'GET', '/v1/tenants/acme'],
  ];
  let id = '';
  for (const [status, method, path, ...rest] of steps) {
    const answer = await request(method, path.replace('$id', id), ...rest);
    t.is(answer.status, status, `${method} ${path}`);
    if (status === 202) id = answer.body.id;
  }
  const operations = Object.values(description.paths).flatMap(Object.values);
  t.deepEqual([...succeeded].sort(), operations.map(({ operationId }) => operationId).sort());
});

test('the description refuses wrong types and missing fields, as the registry does', async (t) => {
  const { http } = await registryInProcess(t);
  const { components, paths } = (await http('GET', '/v1/openapi.json')).body;
  const ajv = new Ajv2020({ strict: false });
  await http('POST', '/v1/tenants/tenant');
  await http('POST', '/v1/devices/tenant/device');
  for (const [path, body] of [
    ['/v1/tenants/{tenant}', { enabled: 'no' }],
    ['/v1/tenants/{tenant}', { 'trusted-ca': [{ 'subject-dn': 'CN=ca' }] }],
    ['/v1/devices/{tenant}/{device}', { via: [7] }],
    ['/v1/credentials/{tenant}/{device}', [{ type: 'psk' }]],
  ]) {
    const { schema } = paths[path].put.requestBody.content['application/json'];
    t.false(ajv.validate({ ...schema, components }, body), JSON.stringify(body));
    t.like(await http('PUT', path.replace(/[{}]/g, ''), body), { status: 400 });
  }
});
