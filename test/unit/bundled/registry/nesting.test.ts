import test from 'ava';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';

const TOO_DEEP = /nested deeper than 32 levels/;

/** A record of that many levels. A key that is a number sends V8 to its recursive way of writing JSON. */
const record = (levels, fields = '', key = 'defaults') =>
  `{${fields}"${key}":{"0":${'['.repeat(levels - 2)}${']'.repeat(levels - 2)}}}`;
const credential = (levels) => record(levels, '"device-id":"d","type":"psk","auth-id":"a",', 'ext');

const REQUESTS = [
  ['POST', '/v1/tenants/T', record, 201],
  ['POST', '/v1/devices/T/d', record, 201],
  ['PUT', '/v1/credentials/T/d', (levels) => `[${credential(levels)}]`, 204],
];
for (const [method, path, bodyOf, status] of REQUESTS) {
  test(`${method} ${path} takes 32 levels and no more`, async (t) => {
    const { http } = await registryInProcess(t);
    for (const levels of [33, 20_000]) {
      const reply = await http(method, path, bodyOf(levels));
      t.is(reply.status, 400);
      t.regex(reply.body.error, TOO_DEEP);
    }
    t.like(await http(method, path, bodyOf(32)), { status });
  });
}

const FILES = [
  ['tenants', (levels) => `[${record(levels, '"tenant-id":"T",')}]`],
  ['devices', (levels) => `[{"tenant":"T","devices":[{"device-id":"d","data":${record(levels)}}]}]`],
  ['credentials', (levels) => `[{"tenant":"T","credentials":[${credential(levels)}]}]`],
];
for (const [kind, textOf] of FILES) {
  test(`an import of ${kind} takes 32 levels and no more`, async (t) => {
    const { store, file } = await scratchStore(t);
    const importing = (levels) => importFiles(store, [file('a.json', textOf(levels))], {});
    for (const levels of [33, 20_000]) await t.throwsAsync(importing(levels), { message: /entry 1: .*32 levels/ });
    t.like(await importing(32), { counts: { [kind]: 1 } });
  });
}

test('a deep record that is already stored fails only its own lookup, and can be replaced', async (t) => {
  const { store, api, http } = await registryInProcess(t);
  await store.write(async () => {
    for (const [id, levels] of Object.entries({ deep: 20_000, fair: 40 })) {
      await store.session.insert('tenants', [{ id, data: record(levels) }]);
      await store.session.insert('devices', [{ tenant: 'fair', id, data: record(levels) }]);
    }
  });
  const [tenants, devices] = [await api('tenant'), await api('registration/fair')];
  const kinds = [
    ['/v1/tenants', (id) => tenants('get', {}, { 'tenant-id': id })],
    ['/v1/devices/fair', (id) => devices('assert', { device_id: id })],
  ];
  for (const [path, lookUp] of kinds) {
    for (const reply of [await lookUp('deep'), await http('GET', `${path}/deep`)]) {
      t.is(reply.status, 500);
      t.regex(reply.body.error, /nested too deeply/);
    }
    t.like(await lookUp('fair'), { status: 200 });
    t.like(await http('GET', `${path}/fair`), { status: 200 });
    t.like(await http('PUT', `${path}/deep`, {}), { status: 204 });
    t.like(await lookUp('deep'), { status: 200 });
  }
});
