import test from 'ava';
import { InstanceEntriesTable } from '../../../../src/bundled/registry/store/instance-entries.ts';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';
import { editDevice } from '../../../support/edit-device.ts';
import { until } from '../../../support/until.ts';

const [SET, REMOVE] = ['set', 'remove'].map((verb) => `${verb}-cmd-handling-adapter-instance`);
const GET = 'get-cmd-handling-adapter-instances';

async function service(t) {
  const registry = await registryInProcess(t);
  const call = await registry.api('device_con/acme');
  return {
    registry,
    call,
    tell: async (subject, device_id, adapter_instance_id, lifespan) =>
      (await call(subject, { device_id, adapter_instance_id, lifespan })).status,
    async find(device_id, gateways = []) {
      const { status, body } = await call(GET, { device_id }, { 'gateway-ids': gateways });
      return body['adapter-instances']?.map((one) => `${one['device-id']} at ${one['adapter-instance-id']}`) ?? status;
    },
  };
}

test('an entry is overwritten, belongs to its tenant, and is removed only by the instance that it names', async (t) => {
  const { registry, tell, find } = await service(t);
  t.deepEqual([await tell(SET, 'd', 'a'), await tell(SET, 'd', 'b'), await tell(REMOVE, 'd', 'a')], [204, 204, 412]);
  t.deepEqual(await find('d'), ['d at b']);
  t.like(await (await registry.api('device_con/other'))(GET, { device_id: 'd' }, { 'gateway-ids': [] }), {
    status: 404,
  });
  t.deepEqual([await tell(REMOVE, 'd', 'b'), await tell(REMOVE, 'd', 'b'), await find('d')], [204, 412, 404]);
});

test("the device's own entry comes first, then its last gateway's if that is listed, then all gateways'", async (t) => {
  const { registry, call, tell, find } = await service(t);
  await registry.store.tenants.put('acme', {});
  for (const id of ['d', 'g1', 'g2']) await editDevice(registry.store, 'acme', id, {});
  for (const id of ['g1', 'g2']) await tell(SET, id, 'a');
  t.deepEqual(await find('d', ['g1', 'g2', 'g3']), ['g1 at a', 'g2 at a']);
  await call('set-last-gw', { device_id: 'd', gateway_id: 'g2' });
  t.deepEqual([await find('d', ['g1', 'g2']), await find('d', ['g1'])], [['g2 at a'], ['g1 at a']]);
  await tell(SET, 'd', 'b');
  t.deepEqual(await find('d', ['g1', 'g2']), ['d at b']);
});

test('an entry ends with its lifespan', async (t) => {
  const { tell, find } = await service(t);
  for (const [id, lifespan] of [
    ['lasting', -1],
    ['long', 3600],
    ['short', 1],
  ])
    await tell(SET, id, 'a', lifespan);
  await until(async () => (await find('short')) === 404);
  t.deepEqual([await find('lasting'), await find('long')], [['lasting at a'], ['long at a']]);
});

test('a malformed request gets 400', async (t) => {
  const { call } = await service(t);
  for (const request of [
    [SET, { device_id: 'd' }],
    [SET, { adapter_instance_id: 'a' }],
    [SET, { device_id: 'd', adapter_instance_id: 'a', lifespan: 'long' }],
    [REMOVE, { device_id: 'd' }],
    [GET, { device_id: 'd' }],
    [GET, { device_id: 'd' }, { 'gateway-ids': [1] }],
  ]) {
    t.like(await call(...request), { status: 400 }, JSON.stringify(request));
  }
});

test('a tenant that has filled its share keeps its entries, leaves room for others, and regains what expires', async (t) => {
  const entries = new InstanceEntriesTable((await scratchStore(t)).store.session, 10);
  const stored = await Promise.all(Array.from({ length: 12 }, (_, index) => entries.set('full', `${index}`, 'a')));
  t.deepEqual(stored, [...Array(10).fill(true), false, false]);
  t.deepEqual([...(await entries.of('full', ['0', '10'])).keys()], ['0']);
  t.true(await entries.set('other', '0', 'a'));
  t.true(await entries.set('full', '0', 'b', 0));
  t.deepEqual([await entries.set('full', '10', 'a'), await entries.set('full', '11', 'a')], [true, false]);
});

test('another registry on the same data has the entries and the last gateways, which go with their device', async (t) => {
  const { registry, call, tell } = await service(t);
  for (const id of ['d', 'g']) await editDevice(registry.store, 'acme', id, {});
  await Promise.all([tell(SET, 'g', 'a'), call('set-last-gw', { device_id: 'd', gateway_id: 'g' })]);
  const other = await (await registryInProcess(t, {}, registry.dataDirectory)).api('device_con/acme');
  t.like(await other('get-last-gw', { device_id: 'd' }), { body: { 'gateway-id': 'g' } });
  t.like(await other(GET, { device_id: 'd' }, { 'gateway-ids': ['g'] }), { status: 200 });
  await registry.store.devices.remove('acme', 'd');
  t.like(await other('get-last-gw', { device_id: 'd' }), { status: 404 });
});

test('requests that come together take effect in their order', async (t) => {
  const { tell, find } = await service(t);
  const requests = [tell(SET, 'd', 'a'), tell(REMOVE, 'd', 'a'), tell(SET, 'd', 'b'), tell(REMOVE, 'd', 'a')];
  t.deepEqual([await Promise.all(requests), await find('d')], [[204, 204, 204, 412], ['d at b']]);
});
