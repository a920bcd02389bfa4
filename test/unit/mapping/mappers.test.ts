import test from 'ava';
import { createMappers } from '../../../src/mapping/mappers.ts';
import { protoFile, READING, READING_JSON, startHttpMapper } from '../../support/payload-mappers.ts';

const DEVICE = { tenantId: 'T', deviceId: 'd', gatewayId: 'g' };
const PLAIN = { ext: {} };
const typed = (protobuf) => ({ ext: { protobuf } });
const naming = (name) => ({ mapperFields: { 'downstream-message-mapper': name, 'upstream-message-mapper': name } });
const message = (payload, contentType) => ({ payload: new Uint8Array(Buffer.from(payload)), contentType });
const textOf = ({ payload }) => Buffer.from(payload).toString();

const withSchema = (t, schema) =>
  createMappers({ dialect: 'hono1', mapping: { endpoints: {}, protoFiles: [protoFile(t, schema)], protoPath: [] } });

test('whatever names no mapper has none', async (t) => {
  const mappers = await withSchema(t);
  t.is(mappers.forMessages('telemetry', PLAIN, {}), undefined);
  t.is(mappers.forMessages('telemetry', PLAIN, naming('constructor')), undefined);
  t.is(mappers.forMessages('event', typed({ telemetry: 'farm.Reading' }), {}), undefined);
  t.is(mappers.forMessages('response', PLAIN, naming('protobuf:farm.Reading')), undefined);
  t.is(mappers.forCommands(typed({ telemetry: 'farm.Reading' }), {}), undefined);
});

test("Protobuf becomes JSON, by the device's type before the tenant's", async (t) => {
  const mappers = await withSchema(t);
  const tenant = typed({ telemetry: 'farm.Valve.Set' });
  const decode = mappers.forMessages('telemetry', tenant, naming('protobuf:farm.Reading'));
  t.is(textOf(decode(message(READING))), READING_JSON);
  t.is(textOf(decode(message([0x1a, 2, 8, 60]))), '{"at":"1970-01-01T00:01:00Z"}');
  t.is(textOf(mappers.forMessages('telemetry', tenant, {})(message([8, 1]))), '{"open":true}');
  t.like(decode(message(READING.subarray(0, 3))), { reason: 'invalid-payload', status: 400 });
  t.is(textOf(decode(message('', 'application/vnd.eclipse-hono-empty-notification'))), '');
  t.like(mappers.forMessages('event', typed({ event: 'Nope' }), {})(message(READING)), { reason: 'mapper-failed' });
});

test('JSON commands become Protobuf, and nothing in them is dropped or guessed', async (t) => {
  const encode = (await withSchema(t)).forCommands(typed({ command: { set: 'farm.Valve.Set' } }), {});
  t.is(textOf(encode(message('{"open":true}'), DEVICE, 'set')), '\x08\x01');
  t.is(textOf(encode(message(''), DEVICE, 'set')), '');
  t.is(textOf(encode(message('as it is'), DEVICE, 'toString')), 'as it is');
  for (const json of ['{', '[]', '{"opne":true}', '{"open":"false"}']) {
    t.like(encode(message(json), DEVICE, 'set'), { reason: 'invalid-command' }, json);
  }
});

for (const schema of ['message {', 'syntax = "proto3"; message A { Missing b = 1; }', 'import "missing.proto";']) {
  test(`start-up names the setting for the schema ${schema}`, async (t) => {
    await t.throwsAsync(withSchema(t, schema), { name: 'UserError', message: /MOORING_PROTO_FILES/ });
  });
}

async function withEndpoint(t) {
  const service = await startHttpMapper(t);
  const endpoints = { mymapper: `http://127.0.0.1:${service.port}/map` };
  const mappers = await createMappers({ dialect: 'hono1', mapping: { endpoints, protoFiles: [] } });
  const assertion = { ...naming('My-Mapper'), via: ['g'] };
  const maps = [mappers.forMessages('event', PLAIN, assertion), mappers.forCommands(PLAIN, assertion)];
  return [service, ...maps];
}

test('an HTTP mapper gets the assertion, and gives payload, device and properties', async (t) => {
  const [service, map, mapCommand] = await withEndpoint(t);
  service.headers = { Device_ID: 'other', Unit: 'K', 'Content-Type': 'text/x-loud' };
  const mapped = await map(message('abc', 'text/plain'), DEVICE, 'e/水');
  t.deepEqual(
    { ...mapped, payload: textOf(mapped) },
    { payload: 'ABC', contentType: 'text/x-loud', deviceId: 'other', properties: { Unit: 'K' } },
  );
  const topic = Buffer.from('e/水').toString('latin1');
  const headers = { via: '["g"]', tenant_id: 'T', orig_address: topic, 'content-type': 'text/plain' };
  t.like(service.requests[0], { method: 'POST', url: '/map', headers });
  t.is(textOf(await mapCommand(message('on'), DEVICE, 'set')), 'ON');
  t.like(service.requests[1].headers, { device_id: 'd', gateway_id: 'g', 'content-type': undefined });
});

const FAULTS = {
  'another status': (response) => response.writeHead(204).end(),
  'a cut connection': (response) => response.destroy(),
  'a huge answer': (response) => response.end(Buffer.alloc(2 ** 21)),
  'an answer that never ends': (response) => response.write('x'),
};
for (const [title, answer] of Object.entries(FAULTS)) {
  test(`${title} from an HTTP mapper fails that one message`, async (t) => {
    const [service, map] = await withEndpoint(t);
    service.answer = answer;
    t.like(await map(message('a'), DEVICE, 'e'), { reason: 'mapper-failed', status: 503 });
    service.answer = undefined;
    t.is(textOf(await map(message('b'), DEVICE, 'e')), 'B');
  });
}

test('a topic cannot add headers to the request', async (t) => {
  const [service, map] = await withEndpoint(t);
  t.like(await map(message('a'), DEVICE, 'e/\r\ntenant_id: other'), { reason: 'mapper-failed' });
  t.deepEqual(service.requests, []);
});

test("a tenant whose payloads hang at an HTTP mapper leaves room for another's", async (t) => {
  const service = await startHttpMapper(t);
  service.answer = (response) => service.requests.at(-1).headers.tenant_id === 'T' && response.end('mapped');
  const endpoints = { m: `http://127.0.0.1:${service.port}/` };
  const mappers = await createMappers({ dialect: 'hono1', mapping: { endpoints, protoFiles: [] } });
  const map = mappers.forMessages('telemetry', PLAIN, naming('m'));
  const flood = Array.from({ length: 4500 }, () => map(message('x'), { tenantId: 'noisy', deviceId: 'n' }, 't'));
  t.like(await map(message('x'), DEVICE, 't'), { payload: Buffer.from('mapped') });
  t.like(await flood.at(-1), { reason: 'mapper-failed' });
});
