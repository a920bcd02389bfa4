// What would be stored, and then lock somebody out or do nothing.
import test from 'ava';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { issue } from '../../../support/pki.ts';

const cert = issue('ca', { ca: true }).der.toString('base64');
const ca = (fields) => ['tenant', { 'trusted-ca': [{ cert, ...fields }] }];
const volume = (fields) => ['tenant', { 'resource-limits': { 'data-volume': { 'max-bytes': 1, ...fields } } }];
const since = { 'effective-since': '2030-01-01T00:00:00Z' };
const mapper = (name) => ['device', { 'downstream-message-mapper': name }];
const login = (fields) => ['credentials', { type: 'x509-cert', 'auth-id': 'CN=a', ...fields }];

const FAULTS = [
  ...['{{subject-CN}}', 'pump', '', '{{subject-cn}}-{{serial}}', '{{ subject-cn }}', '{subject-cn}'].flatMap((text) =>
    ['auth-id-template', 'auto-provisioning-device-id-template'].map((key) => [
      ca({ [key]: text }),
      /template: must use/,
    ]),
  ),
  ...['ocsp-revocation-enabled', 'ocsp-nonce-enabled', 'auto-provision-as-gateway'].map((key) => [
    ca({ [key]: 'false' }),
    /expected boolean/,
  ]),
  [ca({ 'ocsp-responder-uri': 'ocsp.example' }), /http or https/],
  [ca({ 'ocsp-responder-cert': 'AAAA' }), /certificate/],
  [ca({ 'subject-dn-bytes': 'CN=ca' }), /Base64/],
  [['tenant', { tracing: { 'sampling-mode': 'always' } }], /sampling-mode/],
  [['tenant', { adapters: [{ type: 'hono-mqtt', 'device-authentication-required': 'no' }] }], /expected boolean/],
  [['tenant', { ext: { protobuff: { telemetry: 'farm.Reading' } } }], /"protobuf" meant/],
  [['tenant', { ext: { protobuf: 'farm.Reading' } }], /ext\.protobuf/],
  [['tenant', { ext: { protobuf: { telemetry: 'protobuf:farm.Reading' } } }], /Protobuf type/],
  [['tenant', { ext: { protobuf: { command: { open: 5 } } } }], /Protobuf type/],
  [['tenant', { ext: { 'messaging-type': 'Kafka' } }], /messaging-type/],
  [volume({}), /"effective-since" is missing/],
  [['tenant', { 'resource-limits': { 'connection-duration': { 'max-minutes': 1 } } }], /"effective-since" is missing/],
  ...[{ mode: 'weekly' }, { mode: 'days' }, { 'no-of-days': 7 }].map((period) => [
    volume({ ...since, period }),
    /period/,
  ]),
  ...['protobuff:a.B', 'Protobuf:B', 'protobuf: a.B', 'protobuf:', 'protobuf.a.b', 'farm.Reading'].map((name) => [
    mapper(name),
    /protobuf:farm\.Reading/,
  ]),
  [['device', { 'upstream-message-mapper': 'proto:a.B' }], /protobuf:farm\.Reading/],
  [['device', { 'command-endpoint': { url: 'x' } }], /command-endpoint\.uri/],
  [login({ 'auth-id': '/O=B/CN=a' }), /CN=pump,O=Acme/],
  [login({ 'auth-id': 'subject=O = B, CN = a' }), /-nameopt RFC2253/],
  [login({ type: 'hashed-password', secrets: [{ 'pwd-hash': 'AAAA', salt: 'not base64!' }] }), /salt/],
];

const ENTRIES = {
  tenant: (body) => [['POST', '/v1/tenants/a', body], { 'tenant-id': 'a', ...body }],
  device: (data) => [['POST', '/v1/devices/a/d', data], { tenant: 'a', devices: [{ 'device-id': 'd', data }] }],
  credentials: (one) => [
    ['PUT', '/v1/credentials/a/d', [one]],
    { tenant: 'a', credentials: [{ 'device-id': 'd', ...one }] },
  ],
};

test('the API and an import refuse each faulty field by name', async (t) => {
  const { http, store, file } = await registryInProcess(t);
  for (const [[kind, record], message] of FAULTS) {
    const [request, entry] = ENTRIES[kind](record);
    const { status, body } = await http(...request);
    t.is(status, 400, JSON.stringify(record));
    t.regex(body.error, message);
    await t.throwsAsync(importFiles(store, [file('a.json', [entry])], {}), { message });
  }
  t.is(await store.changes.latestId(), 0);
});

test('what only resembles a fault is taken', async (t) => {
  const { http } = await registryInProcess(t);
  for (const [kind, record] of [
    ca({ 'auth-id-template': '{{subject-o}}:{{subject-cn}}', 'ocsp-responder-uri': '', 'ocsp-nonce-enabled': null }),
    volume({ 'max-bytes': -1 }),
    ['tenant', { ext: { protocol: 1, protobuf: { event: 'E', command: { open: 'a.b.Open' } } } }],
    ...['protobuf:Reading', 'protobuf-decoder', 'lora.v2', 'MyMapper', ''].map(mapper),
  ]) {
    const [[method, path, body]] = ENTRIES[kind](record);
    t.like(await http(method, path, body), { status: 201 }, JSON.stringify(record));
    await http('DELETE', path);
  }
});

test("a certificate's auth-id is stored as an adapter asks for it", async (t) => {
  const { http, api } = await registryInProcess(t);
  const get = await api('credentials/a');
  for (const [given, asked] of [
    ['CN=a, O=B', 'CN=a,O=B'],
    ['cn = a ; o="B, Inc."', 'CN=a,O=B\\, Inc.'],
    ['emailAddress=a@b.c, CN=a', '1.2.840.113549.1.9.1=#16056140622e63,CN=a'],
    ['from a template, as it is', 'from a template, as it is'],
  ]) {
    await http('PUT', '/v1/credentials/a/d', [{ type: 'x509-cert', 'auth-id': given }]);
    t.like(await get('get', {}, { type: 'x509-cert', 'auth-id': asked }), { status: 200 }, given);
  }
});
